package backend

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"time"

	"axiomdb/proxy/internal/session"
)

const discardAll = "DISCARD ALL"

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
	var cleaning []string
	if c.State.Used {
		c.cancels.Wait()
		cleaning = []string{discardAll}
		defer c.forgetClient()
	}
	return c.verify(func(now fingerprint) bool { return now == c.fresh }, cleaning...)
}

// VerifyDefaults reports whether the backend is alive and has the defaults that a new login would.
func (c *Conn) VerifyDefaults() bool {
	return c.verify(func(now fingerprint) bool { return now.defaults == c.fresh.defaults })
}

// VerifiedSince reports whether either check has passed since t.
func (c *Conn) VerifiedSince(t time.Time) bool { return !c.verifiedAt.Before(t) }

func (c *Conn) verify(unchanged func(fingerprint) bool, first ...string) bool {
	started := time.Now()
	now, err := c.takeFingerprint(first...)
	if err != nil || !unchanged(now) {
		return false
	}
	c.verifiedAt = started
	return true
}

func (c *Conn) takeFingerprint(first ...string) (fingerprint, error) {
	row, err := c.ask(append(first, fmt.Sprintf(fingerprintQuery, 2*rand.Float64()-1))...)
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
	statements := []string{"ROLLBACK", discardAll}
	if !inTransaction {
		statements = statements[1:]
	}
	_, err := c.ask(statements...)
	c.forgetClient()
	return err == nil
}

// forgetClient follows DISCARD ALL.
func (c *Conn) forgetClient() {
	c.State.Discarded(c.Parameters)
	c.housekeeping.takeNotifications()
}
