package proxy_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
)

func TestSettingsFollowTheirClientAndNoOther(t *testing.T) {
	f := startTransactions(t, 1)
	a, b := f.connect(pooled, "lock_timeout=1234"), f.connect(pooled, "lock_timeout=1234")
	const show = `SELECT current_user LIKE '%minor', current_setting('search_path'), current_setting('lock_timeout'),
		coalesce(current_setting('app.tenant_id', true), '')`
	const defaults = `f|"$user", public|1234ms|`
	for _, step := range [][2]string{
		{"SELECT set_config('search_path', '', false)", "f||1234ms|"},
		{"BEGIN; RESET search_path; ROLLBACK", "f||1234ms|"},
		{"SET app.tenant_id = 'it''s ☃'; SET lock_timeout = 5000", "f||5s|it's ☃"},
		{"BEGIN; SET lock_timeout = 6000; SAVEPOINT s; SET app.tenant_id = 'undone'; ROLLBACK TO s; COMMIT", "f||6s|it's ☃"},
		{"BEGIN; SET LOCAL search_path = x; SELECT set_config('app.tenant_id', 'local', true); COMMIT", "f||6s|it's ☃"},
		{"SET ROLE " + f.role + "_minor; RESET lock_timeout", "t||1234ms|it's ☃"},
		{"DISCARD ALL", defaults},
	} {
		f.query(a, step[0])
		f.expect(b, show, defaults)
		f.expect(a, show, step[1])
	}
}

func TestSettingsAreReplayedNotPinned(t *testing.T) {
	f := startTransactions(t, 5)
	var set, clients sync.WaitGroup
	set.Add(50)
	for i := range 50 {
		name := fmt.Sprint("client-", i)
		conn := f.connect(pooled, "application_name="+name)
		clients.Go(func() {
			_, err := f.try(conn, fmt.Sprintf("SET statement_timeout = %d", 60_001+2*i))
			set.Done()
			set.Wait()
			got, showErr := f.try(conn, "SELECT current_setting('application_name'), current_setting('statement_timeout')")
			if want := fmt.Sprintf("%s|%dms", name, 60_001+2*i); got != want || conn.ParameterStatus("application_name") != name {
				t.Errorf("got %q, want %q: %v, %v", got, want, err, showErr)
			}
		})
	}
	clients.Wait()
	if sessions := f.query(f.admin, "SELECT count(*) <= 5 FROM pg_stat_activity WHERE usename = '"+f.role+"'"); sessions != "t" {
		t.Error("the pool grew beyond its size")
	}
}

func TestResetReturnsToTheClientsOwnApplicationName(t *testing.T) {
	f := startTransactions(t, 1)
	a, b := f.connect(pooled, "application_name=a"), f.connect(pooled, "application_name=b")
	f.expect(b, "SET application_name = changed; SHOW application_name", "changed")
	f.expect(a, "SHOW application_name", "a")
	f.expect(b, "RESET application_name; SHOW application_name", "b")

	// In the middle of a transaction the backend cannot be changed, so the name is put right afterwards.
	for _, sql := range []string{"BEGIN", "RESET ALL", "COMMIT"} {
		f.query(a, sql)
	}
	if f.expect(a, "SHOW application_name", "a"); a.ParameterStatus("application_name") != "a" {
		t.Errorf("the driver believes that it is %s", a.ParameterStatus("application_name"))
	}
}

func TestClientWhoseRoleIsGoneNeverRunsWithoutIt(t *testing.T) {
	f := startTransactions(t, 1)
	a, b := f.connect(pooled), f.connect(pooled)
	f.query(a, "SET ROLE "+f.role+"_minor")
	f.query(b, "CREATE TABLE t (n int)")
	f.query(f.admin, "DROP ROLE "+f.role+"_minor")
	_, err := f.try(a, "INSERT INTO t VALUES (1)")
	f.expectError(err, "22023", "settings could not be restored")
	f.expect(b, "SELECT count(*) FROM t", "0")
}

// onBothBackends runs sql on each backend of a pool of two.
func (f *fixture) onBothBackends(sql string) {
	x, y := f.connect(pooled), f.connect(pooled)
	f.query(x, "BEGIN; "+sql)
	f.query(y, "BEGIN; "+sql)
	f.query(x, "COMMIT")
	f.query(y, "COMMIT")
	f.awaitMetric(0, "pool_backends", "active")
}

func TestWhatOthersDidToABackendDoesNotEndAClient(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ own, others, show, want string }{
		"a library's setting, reset": {
			"SET pg_trgm.similarity_threshold = 0.5; RESET pg_trgm.similarity_threshold", "SELECT similarity('a', 'b')", "SELECT show_limit()", "0.3",
		},
		"a library's setting": {"SET pg_trgm.similarity_threshold = 0.5", "SELECT similarity('a', 'b')", "SELECT show_limit()", "0.5"},
		"a refused setting":   {"DO $$BEGIN END$$; SET plpgsql.variable_conflict = use_column", "DO $$BEGIN END$$", "SELECT 1", "1"},
		"temp_buffers":        {"SET temp_buffers = '32MB'", "CREATE TEMP TABLE x ON COMMIT DROP AS SELECT 1", "SHOW temp_buffers", "32MB"},
	} {
		t.Run(name, func(t *testing.T) {
			f := startTransactions(t, 2)
			f.query(f.admin, "CREATE EXTENSION pg_trgm")
			conn := f.connect(pooled)
			_, _ = f.try(conn, c.own)
			f.onBothBackends(c.others)
			f.expect(conn, c.show, c.want)
		})
	}
}

func TestSettingThatAProcedureMakesReachesNoOtherClient(t *testing.T) {
	f := startTransactions(t, 1)
	a, b := f.connect(pooled), f.connect(pooled)
	f.query(a, "CREATE PROCEDURE sign_in() AS $$SELECT set_config('app.tenant', 'secret', false)$$ LANGUAGE sql; CALL sign_in()")
	f.expect(b, "SELECT coalesce(current_setting('app.tenant', true), '')", "")
}

func TestNewClientGetsNewRoleDefaultsInTransactionMode(t *testing.T) {
	f := startTransactions(t, 1)
	f.query(f.connect(pooled), "ALTER ROLE CURRENT_USER SET timezone = 'Asia/Tokyo'")
	conn := f.connect(pooled)
	if f.expect(conn, "SHOW timezone", "Asia/Tokyo"); conn.ParameterStatus("TimeZone") != "Asia/Tokyo" {
		t.Errorf("the driver believes the zone is %s", conn.ParameterStatus("TimeZone"))
	}
}

func TestCurrvalNeverReturnsAnotherClientsValue(t *testing.T) {
	f := startTransactions(t, 1)
	a, b := f.connect(pooled), f.connect(pooled)
	f.query(a, `CREATE TABLE t (id serial); CREATE FUNCTION add() RETURNS int AS 'INSERT INTO t DEFAULT VALUES RETURNING id' LANGUAGE sql;
		CREATE VIEW latest AS SELECT currval('t_id_seq'); CREATE VIEW next_id AS SELECT nextval('t_id_seq')`)
	for _, advance := range []string{"TABLE next_id", "INSERT INTO t DEFAULT VALUES", "SELECT add()", "SELECT nextval('t_id_seq')", "WITH x AS (INSERT INTO t DEFAULT VALUES) SELECT 1"} {
		for _, read := range []string{"SELECT lastval()", "TABLE latest"} {
			f.query(a, advance)
			_, err := f.try(b, read)
			f.expectError(err, "55000")
		}
	}
	f.query(b, "BEGIN")
	id := f.query(b, "SELECT add()")
	f.expect(b, "SELECT lastval()", id)
}

func TestStateThatCannotMovePinsUntilItIsGone(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ reason, create, use, want, remove string }{
		{"listen", "LISTEN news", "SELECT pg_listening_channels()", "news", "UNLISTEN news"},
		{"advisory_lock", "SELECT pg_advisory_lock(1)", "SELECT count(*) FROM pg_locks WHERE objid = 1 AND pid = pg_backend_pid()", "1", "SELECT pg_advisory_unlock(1)"},
		{"held_cursor", "DECLARE c CURSOR WITH HOLD FOR SELECT 7", "FETCH c", "7", "CLOSE c"},
		{"temporary_table", "SELECT 7 INTO TEMP t", "TABLE t", "7", "DROP TABLE t"},
		{"sql_prepare", "PREPARE p AS SELECT 7", "EXECUTE p", "7", "DEALLOCATE p"},
		{"untracked_setting", "SELECT set_config('app' || '.x', '7', false)", "SHOW app.x", "7", "DISCARD ALL"},
		{"untracked_setting", "SELECT '" + strings.Repeat("x", 2<<20) + "'; SET app.x = 7", "SHOW app.x", "7", "DISCARD ALL"},
	} {
		t.Run(c.reason, func(t *testing.T) {
			f := startTransactions(t, 1)
			a, b := f.connect(pooled), f.connect(pooled)
			f.query(a, c.create)
			f.awaitMetric(1, "pool_pinned_clients", c.reason)
			if got := f.gateway.Connections("proj_test", "br_main")[0].PinReason; got != c.reason {
				t.Errorf("the list says %q", got)
			}
			waiting := f.background(b, "SELECT 1")
			f.awaitMetric(1, "pool_waiting_clients")
			f.expect(a, c.use, c.want)

			f.query(a, c.remove)
			if err := <-waiting; err != nil {
				t.Error(err)
			}
			f.awaitMetric(-1, "pool_pinned_clients")
		})
	}
}

func TestStateThatEndsWithItsTransactionPinsNothing(t *testing.T) {
	f := startTransactions(t, 1)
	a, b := f.connect(pooled), f.connect(pooled)
	for _, sql := range []string{
		"BEGIN; LISTEN news; CREATE TEMP TABLE t (n int); ROLLBACK",
		"CREATE TEMP TABLE t (n int) ON COMMIT DROP",
		"SELECT pg_advisory_xact_lock(1)",
		"BEGIN; DECLARE c CURSOR FOR SELECT 1; COMMIT",
		"SELECT 'LISTEN x; SET a.b = 1' /* setseed(0) */",
		"SELECT length('" + strings.Repeat("x", 2<<20) + "')",
	} {
		f.query(a, sql)
		f.expect(b, "SELECT 1", "1")
	}
}

func TestSeedPinsUntilItsClientLeavesAndThenTheBackendGoes(t *testing.T) {
	f := startTransactions(t, 1)
	a := f.connect(pooled)
	pid := f.query(a, "SELECT setseed(0.5);"+backendID)
	f.awaitMetric(1, "pool_pinned_clients", "unmovable_state")
	f.leave(a)
	if f.query(f.connect(pooled), backendID) == pid {
		t.Error("the next client got the seeded backend")
	}
}

func TestOnlyTheListenerIsNotified(t *testing.T) {
	f := startTransactions(t, 2)
	heard := map[string]int{}
	connect := func(name string) *pgconn.PgConn {
		config := must(pgconn.ParseConfig(f.dsn(pooled)))
		config.OnNotification = func(*pgconn.PgConn, *pgconn.Notification) { heard[name]++ }
		return must(pgconn.ConnectConfig(f.ctx(), config))
	}
	a, b := connect("a"), connect("b")
	defer f.leave(b)
	f.query(a, "LISTEN news")
	f.query(b, "NOTIFY news")
	if err := a.WaitForNotification(f.ctx()); err != nil {
		t.Fatal(err)
	}
	f.leave(a)
	for range 5 {
		f.query(b, "NOTIFY news")
	}
	if heard["a"] != 1 || heard["b"] != 0 {
		t.Errorf("heard: %v", heard)
	}
}

func TestAdvisoryLockIsHeldUntilItsClientLeaves(t *testing.T) {
	f := startTransactions(t, 2)
	a, b := f.connect(pooled), f.connect(pooled)
	const tryLock = "SELECT pg_try_advisory_lock(1)"
	f.expect(a, tryLock, "t")
	for range 5 {
		f.expect(b, tryLock, "f")
	}
	f.leave(a)
	f.await("the lock", func() bool { return f.query(b, tryLock) == "t" })
}

func TestSettingAtTheEndOfALongTextStaysWithItsClient(t *testing.T) {
	f := startTransactions(t, 1)
	first, second := f.connect(pooled, "application_name=first"), f.connect(pooled)
	padding := strings.Repeat("/* padding */ ", 20_000)
	f.query(first, padding+"SET work_mem = '7MB'")
	if result := second.ExecParams(f.ctx(), padding+"SET work_mem = '9MB'", nil, nil, nil, nil).Read(); result.Err != nil {
		t.Fatal(result.Err)
	}
	f.expect(first, padding+"SHOW work_mem", "7MB")
	f.expect(second, "SHOW work_mem", "9MB")
}
