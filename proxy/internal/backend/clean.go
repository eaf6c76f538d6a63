package backend

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"axiomdb/proxy/internal/session"
	"axiomdb/proxy/internal/wire"
)

// housekeepingTimeout bounds each query that the gateway runs for itself.
const housekeepingTimeout = 5 * time.Second

// fingerprintQuery describes what DISCARD ALL cannot put right: the defaults that
// ALTER ROLE and ALTER DATABASE give only to new sessions, the role, and a temporary
// schema, whose use fixes temp_buffers. It also undoes setseed. A client chooses
// the search_path, so every name is qualified.
const fingerprintQuery = session.PlainIsolation + `; SELECT ARRAY(
 SELECT s FROM pg_catalog.pg_db_role_setting s
 WHERE s.setrole OPERATOR(pg_catalog.=) ANY (ARRAY[0, pg_catalog.to_regrole(pg_catalog.quote_ident(SESSION_USER))::pg_catalog.oid])
 AND (s.setdatabase OPERATOR(pg_catalog.=) 0 OR s.setdatabase OPERATOR(pg_catalog.=)
  (SELECT d.oid FROM pg_catalog.pg_database d WHERE d.datname OPERATOR(pg_catalog.=) pg_catalog.current_database()))
 ORDER BY s.setdatabase, s.setrole),
pg_catalog.current_setting('role'), pg_catalog.pg_my_temp_schema(), pg_catalog.setseed(%.17f)`

type fingerprint struct{ defaults, role, temporarySchema string }

// RememberFresh records what the session looks like now, before its first client.
// If that fails and the backend is still Usable, it serves one client only.
func (c *Conn) RememberFresh() {
	c.verifiedAt = time.Now()
	c.fresh, _ = c.takeFingerprint()
	c.resetState()
}

// VerifyFresh cleans the backend if need be, and reports whether it is alive and as a new login would be.
func (c *Conn) VerifyFresh() bool {
	if c.State.Used && !c.Clean(false) {
		return false
	}
	return c.verify(func(now fingerprint) bool { return now == c.fresh })
}

// VerifyDefaults reports whether the backend is alive and has the defaults that a new login would.
func (c *Conn) VerifyDefaults() bool {
	return c.verify(func(now fingerprint) bool { return now.defaults == c.fresh.defaults })
}

// VerifiedSince reports whether either check has passed since t.
func (c *Conn) VerifiedSince(t time.Time) bool { return !c.verifiedAt.Before(t) }

func (c *Conn) verify(unchanged func(fingerprint) bool) bool {
	started := time.Now()
	now, err := c.takeFingerprint()
	if err != nil || !unchanged(now) {
		return false
	}
	c.verifiedAt = started
	return true
}

func (c *Conn) takeFingerprint() (fingerprint, error) {
	row, err := c.ask(fmt.Sprintf(fingerprintQuery, 2*rand.Float64()-1))
	if err != nil || len(row) < 3 {
		return fingerprint{}, errHousekeeping
	}
	return fingerprint{defaults: row[0], role: row[1], temporarySchema: row[2]}, nil
}

func (c *Conn) resetState() {
	c.State = session.NewBackend(c.Parameters, c.Settings.Name, cmp.Or(c.fresh.role, "none"))
}

// Clean removes what a client left on a backend that has answered all its requests.
func (c *Conn) Clean(inTransaction bool) bool {
	c.cancels.Wait()
	statements := []string{"ROLLBACK", "DISCARD ALL"}
	if !inTransaction {
		statements = statements[1:]
	}
	_, err := c.ask(statements...)
	c.resetState()
	return err == nil
}

var errHousekeeping = errors.New("the backend did not run the gateway's query")

// ask runs statements on a backend without a listener, and returns the row that they gave.
func (c *Conn) ask(statements ...string) ([]string, error) {
	if !c.Usable() {
		return nil, errHousekeeping
	}
	var request []byte
	for _, statement := range statements {
		request = wire.AppendQuery(request, statement)
	}
	answer := &answer{awaited: len(statements), done: make(chan struct{})}
	timeout := time.NewTimer(housekeepingTimeout)
	defer timeout.Stop()

	c.State.ForgetUnnamed()
	c.Attach(answer)
	if c.Send(request, nil) == nil {
		select {
		case <-answer.done:
		case <-c.gone:
		case <-timeout.C:
		}
	}
	c.Detach()

	if answer.awaited != 0 || answer.broken {
		c.spoiled.Store(true)
		return nil, errHousekeeping
	}
	if answer.failed {
		return nil, errHousekeeping
	}
	return wire.Columns(answer.row), nil
}

// answer collects the response to the gateway's own queries.
type answer struct {
	scanner wire.Scanner
	awaited int // ReadyForQuery messages still to come
	row     []byte
	failed  bool // a statement gave an error
	broken  bool // the stream is not where the next client expects it
	done    chan struct{}
}

func (a *answer) FromBackend(_ *Conn, chunk []byte) {
	for len(chunk) > 0 {
		piece, err := a.scanner.Next(chunk)
		if err != nil || a.awaited == 0 {
			a.broken = true
			return
		}
		chunk = chunk[piece.Size:]
		switch {
		case piece.Type == wire.DataRow:
			a.row = append(a.row, piece.Body...)
		case piece.Type == wire.ErrorResponse:
			a.failed = true
		case piece.Type == wire.ReadyForQuery && piece.Last:
			if a.awaited--; a.awaited == 0 {
				close(a.done)
			}
		}
	}
}

func (*answer) BackendGone(*Conn, error) {}
