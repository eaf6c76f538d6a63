package sqlconsole

import (
	"context"
	"errors"
	"runtime"
	"strings"
	"testing"
	"time"

	"axiomdb/control/internal/tenant/tenanttest"
)

const catchesCancels = `DO $$ BEGIN
	PERFORM set_config('client_connection_check_interval', '0', false), set_config('application_name', 'disguised', false);
	LOOP BEGIN PERFORM pg_sleep(600); EXCEPTION WHEN query_canceled OR others THEN NULL; END; END LOOP; END $$`

func TestSQLCannotExceedItsTime(t *testing.T) {
	b := newBranch(t)
	b.Migrate(t, "CREATE TABLE locked ()")
	b.Migrate(t, "BEGIN; LOCK locked")
	for _, sql := range []string{
		"SELECT put(1), pg_sleep(600)",
		"SELECT put(1); SET statement_timeout = 0; SELECT pg_sleep(600)",
		"SELECT put(1); " + catchesCancels,
		strings.Repeat("SELECT put(1), pg_sleep(0.1);", MaxStatements),
		"SELECT * FROM locked",
		"DO $$ BEGIN LOOP RAISE NOTICE 'again'; END LOOP; END $$",
		"SELECT put(1); SELECT generate_series(1, 1e12)",
	} {
		result := b.run(t, b.ReadWrite, Query{SQL: sql, Timeout: 400 * time.Millisecond}, CodeTimeLimit)
		for _, s := range result.Statements {
			if !s.RolledBack {
				t.Errorf("%.100s: %q is not marked as rolled back", sql, s.Command)
			}
		}
		b.drain(t, 0)
	}
}

func TestBackendGoesWithTheCaller(t *testing.T) {
	b := newBranch(t)
	ctx, leave := context.WithCancel(t.Context())
	defer leave()
	done := make(chan error, 1)
	go func() {
		sql := "ALTER ROLE CURRENT_USER PASSWORD 'mine'; BEGIN; SELECT put(1); " + catchesCancels
		_, err := Run(ctx, b.Login(b.ReadWrite), Query{SQL: sql, Timeout: time.Hour})
		done <- err
	}()
	b.Await(t, consoleBackends+" AND wait_event = 'PgSleep'")
	leave()
	if err := <-done; !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	if left := b.Count(t, consoleBackends); left != 0 {
		t.Errorf("%d backends are left", left)
	}
	b.drain(t, 0)
}

func TestInterruptedCommitIsNotCalledRolledBack(t *testing.T) {
	b := newBranch(t)
	b.Migrate(t, `
		CREATE FUNCTION quit() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_terminate_backend(pg_backend_pid()), pg_sleep(600); END';
		CREATE CONSTRAINT TRIGGER quit AFTER INSERT ON t INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION quit()`)
	for _, sql := range []string{"SELECT put(1)", "SELECT put(1); SELECT 2", "BEGIN; SELECT put(1); COMMIT"} {
		if result := b.run(t, b.Owner, Query{SQL: sql}, CodeOutcomeUnknown); result.Statements[0].RolledBack {
			t.Errorf("%s: marked as rolled back", sql)
		}
	}
}

func TestRowLimitCoversAllStatements(t *testing.T) {
	b := newBranch(t)
	exact := b.run(t, b.ReadOnly, Query{SQL: "SELECT generate_series(1, 4)", MaxRows: 4}, "")
	if s := exact.Statements[0]; exact.Truncated || len(s.Rows) != 4 || s.Command != "SELECT 4" {
		t.Errorf("at the limit: %s", toJSON(t, exact))
	}
	over := b.run(t, b.ReadOnly, Query{SQL: "VALUES (1), (2); VALUES (3), (4); SELECT 5", MaxRows: 3}, "")
	var got []any
	for _, s := range over.Statements {
		got = append(got, s.Rows, s.Truncated)
	}
	wantJSON(t, append(got, over.Truncated), `[[["1"],["2"]],false,[["3"]],true,[],true,true]`)
}

func TestEndlessReadIsStopped(t *testing.T) {
	b := newBranch(t)
	result := b.run(t, b.ReadWrite, Query{SQL: "SELECT generate_series(1, 1e12); SELECT put(1)"}, "")
	if s := result.Statements[0]; !s.Stopped || !s.Truncated || s.Command != "" || len(s.Rows) != DefaultMaxRows {
		t.Errorf("stopped %v, truncated %v, command %q, %d rows", s.Stopped, s.Truncated, s.Command, len(s.Rows))
	}
	b.drain(t, 1)
}

func TestTruncatedWriteIsAppliedWhole(t *testing.T) {
	b := newBranch(t)
	for sql, command := range map[string]string{
		"INSERT INTO t SELECT generate_series(1, 100) RETURNING n":                             "INSERT 0 100",
		"WITH i AS (INSERT INTO t SELECT generate_series(1, 100) RETURNING n) SELECT * FROM i": "SELECT 100",
		"SELECT put(n) FROM generate_series(1, 100) n":                                         "SELECT 100",
		"SELECT put(n), pg_sleep(0.02) FROM generate_series(1, 100) n":                         "SELECT 100", // outlasts the grace
	} {
		s := b.run(t, b.ReadWrite, Query{SQL: sql, MaxRows: 3}, "").Statements[0]
		if s.Command != command || !s.Truncated || s.Stopped || s.RolledBack || len(s.Rows) != 3 {
			t.Errorf("%s: %s", sql, toJSON(t, s))
		}
		b.drain(t, 100)
	}
	b.run(t, b.ReadWrite, Query{SQL: "SELECT put(n) / (100 - n) FROM generate_series(1, 100) n", MaxRows: 3}, "22012")
	b.drain(t, 0)
}

func TestByteLimits(t *testing.T) {
	b := newBranch(t)
	wide := b.run(t, b.ReadOnly, Query{SQL: "SELECT repeat('x', 1000) FROM generate_series(1, 100)", MaxBytes: 10_000}, "")
	if rows := len(wide.Statements[0].Rows); rows != 9 || !wide.Truncated {
		t.Errorf("%d rows, truncated %v", rows, wide.Truncated)
	}
	columns := b.run(t, b.ReadOnly, Query{SQL: strings.Repeat("SELECT 1"+strings.Repeat(",1", 1000)+" WHERE false;", 20), MaxBytes: 50_000}, "")
	if size := len(toJSON(t, columns)); size > 100_000 || !columns.Truncated {
		t.Errorf("%d bytes, truncated %v", size, columns.Truncated)
	}
	flood := b.run(t, b.ReadWrite, Query{SQL: `DO $$ BEGIN
		FOR i IN 1..300 LOOP RAISE NOTICE '%', repeat('x', 50000); END LOOP; PERFORM put(1); END $$`}, "")
	if len(flood.Notices) != MaxNotices || !flood.NoticesTruncated || len(flood.Notices[0].Message) > maxReportBytes {
		t.Errorf("%d notices, truncated %v", len(flood.Notices), flood.NoticesTruncated)
	}
	b.drain(t, 1)
	long := b.run(t, b.ReadOnly, Query{SQL: "SELECT repeat('x', 1000000)::int"}, "22P02")
	if message := long.Error.Message; len(message) > maxReportBytes || !strings.HasSuffix(message, "x…") {
		t.Errorf("the message has %d bytes", len(message))
	}
}

// It is not parallel, because it counts the allocations of the whole process.
func TestHugeValueIsNeverHeld(t *testing.T) {
	b := branch{tenanttest.NewProject(t).NewBranch(t)}
	b.Migrate(t, "CREATE TABLE t (n int)")
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	result := b.run(t, b.ReadWrite, Query{SQL: "INSERT INTO t VALUES (1), (64000), (2) RETURNING repeat(repeat('x', 1000), n)"}, "")
	runtime.ReadMemStats(&after)
	if s := result.Statements[0]; len(s.Rows) != 1 || !s.Truncated || s.Command != "INSERT 0 3" {
		t.Errorf("%d rows, truncated %v, command %q", len(s.Rows), s.Truncated, s.Command)
	}
	if allocated := after.TotalAlloc - before.TotalAlloc; allocated > 8<<20 {
		t.Errorf("allocated %d bytes", allocated)
	}
	b.drain(t, 3)
}

func TestCopyIsRefusedAndUndone(t *testing.T) {
	b := newBranch(t)
	for _, sql := range []string{
		"SELECT put(1); COPY t FROM STDIN",
		"COPY (SELECT generate_series(1, 1e12)) TO STDOUT",
		"COPY (INSERT INTO t VALUES (1) RETURNING n) TO STDOUT",
	} {
		b.run(t, b.ReadWrite, Query{SQL: sql}, CodeUnsupported)
		b.drain(t, 0)
	}
}
