package sqlconsole

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"axiomdb/control/internal/tenant"
)

// Run runs a user's SQL on a connection of its own, whose backend is gone when Run returns.
//
// One statement runs by itself. Several run as one transaction, unless they begin or
// end transactions themselves: then they run as in psql. The first error ends the run.
func Run(ctx context.Context, login tenant.Login, query Query) (*Result, error) {
	query = query.withDefaults()
	sources, err := query.statements()
	if err != nil {
		return nil, err
	}
	settings := map[string]string{}
	if query.ReadOnly {
		settings["default_transaction_read_only"] = "on"
	}
	var result *Result
	err = login.Connect(ctx, settings, func(conn *pgx.Conn) error {
		if err := conn.PgConn().SyncConn(ctx); err != nil {
			return fmt.Errorf("%w: %w", tenant.ErrUnavailable, err)
		}
		backend, err := conn.PgConn().Hijack()
		if err != nil {
			return err
		}
		defer backend.Conn.Close()
		s := newSession(wire{backend.Conn, bufio.NewReaderSize(backend.Conn, 64<<10)}, query)
		result = &s.result
		idle := s.runWithin(ctx, query.Timeout, sources)
		if idle && s.leave() {
			return nil
		}
		// Whatever happens here, the caller must hear what was committed.
		if err := login.Terminate(ctx, backend.PID, s.started); err != nil && !idle && result.Error != nil {
			result.Error.Hint = "The backend could not be ended. If it is still running, look for it in pg_stat_activity."
		}
		return nil
	})
	if err == nil && result.Error != nil && ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	return result, err
}

// runWithin keeps the time on our side of the connection, where no SQL can change it.
// It reports whether the backend is left waiting for a message.
func (s *session) runWithin(ctx context.Context, timeout time.Duration, sources []source) (idle bool) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	stop := context.AfterFunc(ctx, func() { _ = s.conn.SetDeadline(time.Now()) }) // It fails only once closed.
	err := s.runAll(sources)
	inTime := stop()
	s.result.DurationMS = millisecondsSince(s.started)
	if err == nil {
		return inTime
	}
	failure, reported := errors.AsType[*reportedError](err)
	switch {
	case reported:
	case inTime:
		failure = refusal(CodeConnectionLost, "the connection to the database was lost", "")
	default:
		failure = refusal(CodeTimeLimit, fmt.Sprintf("the query was ended at its time limit of %s", timeout),
			"Run longer work over one of the branch's URLs.")
	}
	s.fail(failure)
	return inTime && failure.backendIdle
}

func (s *session) runAll(sources []source) error {
	wrap := len(sources) > 1 && !slices.ContainsFunc(sources, source.controlsTransaction)
	if wrap {
		if err := s.command("BEGIN"); err != nil {
			return err
		}
	}
	for _, source := range sources {
		if s.unreadable != "" {
			return refusal(CodeUnsupported, s.unreadable+" cannot be changed here", "Use psql.")
		}
		if err := s.runStatement(source); err != nil {
			return err
		}
	}
	if wrap {
		s.committing = true
		return s.command("COMMIT")
	}
	if s.inTransaction {
		failure := refusal(CodeOpenTransaction, "the transaction was left open, so it was rolled back",
			"Each request has a connection of its own. End the SQL with COMMIT or ROLLBACK.")
		failure.backendIdle = true
		return failure
	}
	return nil
}

func (s *session) fail(failure *reportedError) {
	report := s.locate(failure.Report)
	s.result.Error = report
	if s.committing && !failure.backendIdle {
		report.Code, report.Detail = CodeOutcomeUnknown, report.Message
		report.Message = "the commit was interrupted, and may or may not have taken effect"
		return
	}
	if report.Code == "42501" && report.Message == "permission denied to create role" { // No field tells this refusal from others.
		report.Hint = "Add the role to a dedicated branch with `axm roles add`. The owner role may create roles itself only from PostgreSQL 16 on."
	}
	if s.mayCommitItself {
		report.Hint = strings.TrimSpace(report.Hint + " Anything that the statement committed by itself stays.")
	}
	for i := s.settled; i < len(s.result.Statements); i++ {
		s.result.Statements[i].RolledBack = true
	}
}
