package proxy_test

import (
	"cmp"
	"fmt"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

const (
	showTenant = "SELECT coalesce(current_setting('app.tenant', true), 'null')"
	setTenant  = `CREATE FUNCTION set_tenant(n int) RETURNS int LANGUAGE sql AS $$SELECT set_config('app.tenant', n::text, false)::int$$;`
	onInsert   = `CREATE FUNCTION on_insert() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN PERFORM set_tenant(7); RETURN NULL; END$$;`
)

// whetherKnown runs a test with code that was there before the pool, and with code that is created on another
// connection after both clients of the pool's one backend have used it.
func whetherKnown(t *testing.T, name, code string, test func(f *fixture, a, b *pgconn.PgConn)) {
	for when, late := range map[string]bool{"known": false, "just created": true} {
		t.Run(name+"/"+when, func(t *testing.T) {
			f := startTransactions(t, 1)
			owner := f.connect(direct)
			f.query(owner, "CREATE TABLE t (n int PRIMARY KEY); INSERT INTO t VALUES (1); CREATE FUNCTION later() RETURNS int RETURN 0")
			if !late {
				f.query(owner, code)
			}
			a, b := f.connect(pooled), f.connect(pooled)
			f.query(b, "SELECT 1")
			f.prepare(a, "early", "SELECT later()")
			if late {
				f.query(owner, code)
			}
			test(f, a, b)
		})
	}
}

func TestSettingFollowsItsClientHoweverItWasMade(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ code, use string }{
		"function":           {setTenant, "SELECT set_tenant(7)"},
		"replaced function":  {setTenant + "CREATE OR REPLACE FUNCTION later() RETURNS int RETURN set_tenant(7)", ""},
		"procedure":          {`CREATE PROCEDURE "Sign In"() LANGUAGE plpgsql AS 'BEGIN SET app.tenant = 7; END'`, `CALL "Sign In"()`},
		"trigger":            {setTenant + onInsert + "CREATE TRIGGER x AFTER INSERT ON t EXECUTE FUNCTION on_insert()", "INSERT INTO t VALUES (2)"},
		"deferred trigger":   {setTenant + onInsert + "CREATE CONSTRAINT TRIGGER x AFTER UPDATE ON t INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION on_insert()", "BEGIN; UPDATE t SET n = 2; COMMIT"},
		"cascade":            {setTenant + onInsert + "CREATE TABLE c (n int REFERENCES t ON DELETE CASCADE); CREATE TRIGGER x AFTER DELETE ON c EXECUTE FUNCTION on_insert()", "DELETE FROM t"},
		"partition":          {setTenant + "CREATE TABLE p (n int) PARTITION BY LIST (n); CREATE TABLE p1 PARTITION OF p (CHECK (set_tenant(n) > 0)) DEFAULT", "INSERT INTO p VALUES (7)"},
		"view of a view":     {"CREATE VIEW inner_view AS SELECT set_config('app.tenant', '7', false); CREATE VIEW v AS TABLE inner_view", "TABLE v"},
		"rule":               {"CREATE RULE x AS ON DELETE TO t DO INSTEAD SELECT set_config('app.tenant', '7', false)", "DELETE FROM t"},
		"default":            {"ALTER TABLE t ADD who text; ALTER TABLE t ALTER who SET DEFAULT set_config('app.tenant', '7', false)", "INSERT INTO t VALUES (2)"},
		"policy":             {setTenant + "ALTER TABLE t ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY; CREATE POLICY x ON t USING (set_tenant(7) > 0)", "TABLE t"},
		"domain":             {setTenant + "CREATE DOMAIN tenant AS int CHECK (set_tenant(VALUE) > 0); CREATE TABLE d (n tenant)", "INSERT INTO d VALUES (7)"},
		"operator":           {setTenant + "CREATE OPERATOR @@@ (FUNCTION = set_tenant, RIGHTARG = int)", "SELECT @@@ 7"},
		"dynamic SQL":        {"CREATE FUNCTION f(n int) RETURNS void LANGUAGE plpgsql AS $$BEGIN EXECUTE format('SET app.tenant = %s', n); END$$", "SELECT f(7)"},
		"computed call":      {setTenant + "CREATE FUNCTION f() RETURNS void LANGUAGE plpgsql AS $$BEGIN EXECUTE 'SELECT set_ten' || 'ant(7)'; END$$", "SELECT f()"},
		"SQL as an argument": {"CREATE FUNCTION run(sql text) RETURNS void LANGUAGE plpgsql AS 'BEGIN EXECUTE sql; END'", "SELECT run('SET app.tenant = 7')"},
		"SQL from a table": {"CREATE POLICY x ON t USING (n = current_setting('app.tenant')::int); CREATE TABLE calls AS SELECT $$set_config('app.tenant', '7', false)$$ AS call;" +
			"CREATE FUNCTION f() RETURNS void LANGUAGE plpgsql AS $$BEGIN EXECUTE 'SELECT ' || (TABLE calls); END$$", "SELECT f()"},
		"name in no ASCII": {setTenant + "CREATE FUNCTION größe() RETURNS int RETURN set_tenant(7)", "SELECT größe()"},
	} {
		whetherKnown(t, name, c.code, func(f *fixture, a, b *pgconn.PgConn) {
			if c.use == "" {
				f.expectPrepared(a, "early", "[[7]]")
			} else {
				f.query(a, c.use)
			}
			f.expect(b, showTenant, "null")
			f.expect(a, showTenant, "7")
		})
	}
}

func TestRoleThatAFunctionSetsFollowsItsClient(t *testing.T) {
	t.Parallel()
	const minor = "SELECT current_user LIKE '%minor'"
	whetherKnown(t, "role", "CREATE FUNCTION f() RETURNS void LANGUAGE plpgsql AS $$BEGIN EXECUTE format('SET ROLE %I', session_user || '_minor'); END$$",
		func(f *fixture, a, b *pgconn.PgConn) {
			f.query(a, "SELECT f()")
			f.expect(b, minor, "f")
			f.expect(a, minor, "t")
		})
}

func TestFunctionThatLeavesWhatCannotMovePinsOnlyItsCaller(t *testing.T) {
	t.Parallel()
	for reason, c := range map[string]struct{ body, use, want string }{
		"listen":            {"LISTEN news", "SELECT pg_listening_channels()", "news"},
		"advisory_lock":     {"PERFORM pg_advisory_lock(1)", "SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()", "1"},
		"temporary_table":   {"CREATE TEMP TABLE scratch AS SELECT 7", "SELECT to_regclass('scratch') IS NOT NULL", "t"},
		"held_cursor":       {"EXECUTE 'DECLARE c CURSOR WITH HOLD FOR SELECT 7'", "SELECT count(*) FROM pg_cursors WHERE name = 'c'", "1"},
		"untracked_setting": {"PERFORM set_config('app.' || 'tenant', '7', false)", showTenant, "7"},
		"unmovable_state":   {"PERFORM setseed(0.5)", "SELECT 1", "1"},
	} {
		whetherKnown(t, reason, "CREATE FUNCTION f() RETURNS void LANGUAGE plpgsql AS $$BEGIN "+c.body+"; END$$", func(f *fixture, a, b *pgconn.PgConn) {
			before := f.query(b, c.use)
			f.query(a, "SELECT f()")
			waiting := f.background(b, "SELECT 1")
			f.awaitMetric(1, "pool_pinned_clients", reason)
			f.expect(a, c.use, c.want)
			f.leave(a)
			if err := <-waiting; err != nil {
				f.Fatal(err)
			}
			f.expect(b, c.use, before)
		})
	}
}

func TestFunctionThatRunsStoredSQLPinsItsCaller(t *testing.T) {
	t.Parallel()
	const code = `CREATE TABLE commands AS SELECT 'SET app.tenant = 7' AS command;
		CREATE FUNCTION f() RETURNS void LANGUAGE plpgsql AS $$BEGIN EXECUTE (TABLE commands); END$$`
	whetherKnown(t, "stored", code, func(f *fixture, a, b *pgconn.PgConn) {
		f.prepare(a, "call", "SELECT f()")
		f.expectPrepared(a, "call", "[[]]")
		f.awaitMetric(1, "pool_pinned_clients", "untracked_setting")
		f.expect(a, showTenant, "7")
		f.leave(a)
		f.expect(b, showTenant, "null")
	})
}

func TestFunctionThatIsDroppedAtOnceLeavesNothingForTheNextClient(t *testing.T) {
	f := startTransactions(t, 1)
	owner, a, b := f.connect(direct), f.connect(pooled), f.connect(pooled)
	f.query(b, "SELECT 1")
	f.query(owner, "CREATE FUNCTION f() RETURNS void LANGUAGE plpgsql AS 'BEGIN SET work_mem = 777; SET app.tenant = 7; END'")
	f.query(a, "SELECT f()")
	f.query(owner, "DROP FUNCTION f")
	f.expect(b, "SELECT current_setting('work_mem') = '777kB' OR coalesce(current_setting('app.tenant', true), '') = '7'", "f")
	f.expect(a, "SHOW work_mem", "777kB")
}

func TestBusyClientThatCallsANewFunctionIsPinned(t *testing.T) {
	f := startTransactions(t, 1)
	a := f.connect(pooled)
	f.query(a, "BEGIN")
	for n := range 300 {
		f.query(a, fmt.Sprintf("SELECT 1 AS %s%d", strings.Repeat("x", 50), n))
	}
	f.query(f.admin, "CREATE FUNCTION put(name text) RETURNS text LANGUAGE sql AS $$SELECT set_config(name, '7', false)$$")
	f.query(a, "SELECT put('app.tenant'); COMMIT")
	f.awaitMetric(1, "pool_pinned_clients", "untracked_setting")
}

func TestOnlyAnExtensionThatIsNotKnownPinsItsCaller(t *testing.T) {
	f := startTransactions(t, 1)
	f.query(f.admin, `CREATE EXTENSION "uuid-ossp"; CREATE EXTENSION insert_username; CREATE TABLE t (who text);
		CREATE TRIGGER who BEFORE INSERT ON t FOR EACH ROW EXECUTE FUNCTION insert_username(who); GRANT ALL ON t TO PUBLIC`)
	a, b := f.connect(pooled), f.connect(pooled)
	f.query(a, "SELECT uuid_generate_v4(), count(*) FROM t")
	f.query(b, "INSERT INTO t DEFAULT VALUES")
	f.awaitMetric(1, "pool_pinned_clients", "unmovable_state")
}

func TestListeningThroughAFunctionMissesNoNotification(t *testing.T) {
	t.Parallel()
	whetherKnown(t, "listen", "CREATE FUNCTION f() RETURNS void LANGUAGE plpgsql AS 'BEGIN LISTEN news; END'", func(f *fixture, a, _ *pgconn.PgConn) {
		f.query(a, "SELECT f()")
		f.query(f.admin, "NOTIFY news")
		if err := a.WaitForNotification(f.ctx()); err != nil {
			f.Error(err)
		}
	})
}

func TestStateOfAClientThatHasLeftIsGone(t *testing.T) {
	t.Parallel()
	code := setTenant + "CREATE FUNCTION f() RETURNS int LANGUAGE sql AS 'SELECT pg_advisory_lock(1); SELECT set_tenant(7)'"
	whetherKnown(t, "left", code, func(f *fixture, a, b *pgconn.PgConn) {
		f.query(a, "SELECT f()")
		f.leave(a)
		f.query(f.admin, "SELECT pg_advisory_lock(1)")
		f.expect(b, showTenant, "null")
	})
}

func TestReadingTheCatalogWaitsForNoMigration(t *testing.T) {
	f := startTransactions(t, 1)
	owner := f.connect(direct)
	f.query(owner, `CREATE TABLE t (n int DEFAULT current_setting('app.tenant')::int CHECK (n > 0)); CREATE POLICY x ON t USING (n = current_setting('app.tenant')::int);
		CREATE VIEW v AS SELECT set_config('app.tenant', '7', false) FROM t; CREATE FUNCTION count_t() RETURNS int RETURN (SELECT count(*) FROM t);`+setTenant)
	f.query(owner, "BEGIN; LOCK v")
	a, b := f.connect(pooled), f.connect(pooled)
	f.query(a, "SELECT set_tenant(7)")
	f.expect(b, showTenant, "null")
	f.expect(a, showTenant, "7")
	f.awaitMetric(-1, "pool_pinned_clients")
}

// AXIOMDB_TENANT_READS sets how many reads there are in all.
func TestTenantsNeverSeeEachOthersRowsWhileFunctionsAreReplaced(t *testing.T) {
	const clients, readsForATenant = 200, 25
	reads := must(strconv.Atoi(cmp.Or(os.Getenv("AXIOMDB_TENANT_READS"), "20000")))
	f := startTransactions(t, 10)
	owner := f.connect(direct)
	// Each version of the function names a setting of its own, so one that the gateway has not seen yet would leak or be lost.
	version := func(n int) string {
		return fmt.Sprintf(`CREATE OR REPLACE FUNCTION use_tenant(n int) RETURNS text LANGUAGE sql AS $$SELECT set_config('app.tenant', n::text, false), set_config('app.v%d', n::text, false); SELECT 'app.v%[1]d'$$`, n%3)
	}
	f.query(owner, `CREATE TABLE notes AS SELECT generate_series(0, 999) AS tenant; CREATE INDEX ON notes (tenant); ANALYZE notes;
		ALTER TABLE notes ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY; CREATE POLICY own ON notes USING (tenant = current_setting('app.tenant')::int);`+version(0))

	var done atomic.Int64
	var readers sync.WaitGroup
	for i := range clients {
		conn := f.connect(pooled)
		readers.Go(func() {
			for round := 0; done.Load() < int64(reads) && !t.Failed(); round++ {
				tenant := i + clients*(round%5)
				name, err := f.try(conn, fmt.Sprintf("SELECT use_tenant(%d)", tenant))
				for n := 0; n < readsForATenant && err == nil; n++ {
					var got string
					got, err = f.try(conn, "SELECT string_agg(tenant::text, ','), current_setting('"+name+"') FROM notes")
					if done.Add(1); err == nil && got != fmt.Sprint(tenant, "|", tenant) {
						err = fmt.Errorf("read %q", got)
					}
				}
				if err != nil {
					t.Errorf("tenant %d: %v", tenant, err)
				}
			}
		})
	}
	finished := make(chan struct{})
	go func() {
		readers.Wait()
		close(finished)
	}()
	for n := 1; ; n++ {
		// A name is new only in the first round, which gives the gateway the time to read it.
		for before := done.Load(); n <= 3 && done.Load() < before+2*clients && done.Load() < int64(reads) && !t.Failed(); {
			time.Sleep(time.Millisecond)
		}
		select {
		case <-finished:
			t.Logf("%d reads under %d versions", done.Load(), n)
			return
		default:
			f.query(owner, version(n)+"; SELECT pg_sleep(0.25)")
		}
	}
}
