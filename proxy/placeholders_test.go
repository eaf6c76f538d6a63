package proxy_test

import (
	"fmt"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"axiomdb/proxy"
)

func (f *fixture) queryParams(conn *pgconn.PgConn, sql string, values ...string) {
	f.Helper()
	var parameters [][]byte
	for _, value := range values {
		parameters = append(parameters, []byte(value))
	}
	if err := conn.ExecParams(f.ctx(), sql, parameters, nil, nil, nil).Read().Err; err != nil {
		f.Fatalf("%s: %v", sql, err)
	}
}

func TestCustomSettingIsNullUntilTheClientSetsIt(t *testing.T) {
	inEachMode(t, proxy.Config{}, func(f *fixture) {
		f.query(f.connect(direct), "CREATE VIEW tenant AS "+showTenant)
		f.query(f.admin, "CREATE FUNCTION with_tenant() RETURNS int SECURITY DEFINER SET app.tenant = 1 RETURN 1")
		setters := []func(*pgconn.PgConn){
			func(c *pgconn.PgConn) { f.query(c, "BEGIN; SET LOCAL app.tenant = '1'; COMMIT") },
			func(c *pgconn.PgConn) { f.query(c, "SET app.tenant = '1'") },
			func(c *pgconn.PgConn) { f.queryParams(c, "SELECT set_config($1, $2, true)", "app.tenant", "1") },
			func(c *pgconn.PgConn) { f.query(c, "SELECT set_config('app.' || 'tenant', '1', true)") },
			func(c *pgconn.PgConn) { f.query(c, "SELECT with_tenant()") },
		}
		readers := [][]string{
			{showTenant},
			{"SELECT 1", "TABLE tenant"},
			{"BEGIN", "SELECT 1", showTenant},
			{"SET work_mem = '5MB'", "BEGIN ISOLATION LEVEL SERIALIZABLE", "SET LOCAL app.other = 2", "SELECT CASE WHEN current_setting('work_mem') || " +
				"current_setting('transaction_isolation') || current_setting('app.other') = '5MBserializable2' THEN (TABLE tenant) END"},
			{"SELECT pg_advisory_lock(1)", showTenant},
		}
		for i, statements := range readers {
			for _, set := range [](func(*pgconn.PgConn)){setters[0], setters[max(1, i)]} {
				first := f.connect(pooled)
				set(first)
				f.leave(first)
				second := f.connect(pooled)
				for _, sql := range statements[:len(statements)-1] {
					f.query(second, sql)
				}
				f.expect(second, statements[len(statements)-1], "null")
				f.leave(second)
			}
		}
	})
}

func TestBackendIsReplacedWithinABatchThatBeginsATransaction(t *testing.T) {
	inEachMode(t, proxy.Config{}, func(f *fixture) {
		first := f.connect(pooled)
		f.query(first, "BEGIN; SET LOCAL app.tenant = '1'; COMMIT; CREATE TABLE t (n text)")
		f.leave(first)
		client := f.hijack(f.connect(pooled))
		client.send(append(append(extended("BEGIN"), extended("INSERT INTO t "+showTenant)...), &pgproto3.Sync{})...)
		client.expectMessages("ParseComplete", "BindComplete", "CommandComplete", "ParseComplete", "BindComplete", "CommandComplete", "ReadyForQuery")
		f.expect(f.admin, "SELECT count(*) FROM t", "0")
		client.send(&pgproto3.Query{String: "COMMIT"})
		client.expectMessages("CommandComplete", "ReadyForQuery")
		f.expect(f.admin, "TABLE t", "null")
	})
}

func TestClientsThatBeginWithSetLocalKeepTheBackend(t *testing.T) {
	inEachMode(t, proxy.Config{}, func(f *fixture) {
		const read = "SELECT current_setting('app.tenant'), current_setting('app.who'), pg_backend_pid()"
		openings := []func(*pgconn.PgConn){
			func(c *pgconn.PgConn) {
				for _, sql := range []string{"BEGIN", "SET LOCAL app.tenant = 1", "SELECT set_config('app.who', 'x', true)"} {
					f.query(c, sql)
				}
			},
			func(c *pgconn.PgConn) { f.query(c, "BEGIN; SET LOCAL app.tenant = 1; SET LOCAL app.who = x;"+read) },
			func(c *pgconn.PgConn) {
				f.queryParams(c, "BEGIN")
				f.queryParams(c, "SELECT set_config($1, $2, true), set_config('app.who', $3, true)", "app.tenant", "1", "x")
			},
		}
		want := ""
		for i := range 2 * len(openings) {
			conn := f.connect(pooled)
			if f.project.Load().TransactionPooling {
				f.queryParams(conn, "SELECT 'what a driver asks first'")
			}
			openings[i%len(openings)](conn)
			if i == 0 {
				want = "1|x|" + f.query(conn, backendID)
			}
			f.expect(conn, read, want)
			f.query(conn, "COMMIT")
			f.leave(conn)
		}
	})
}

func TestReplacingABackendLosesNothing(t *testing.T) {
	inEachMode(t, proxy.Config{}, func(f *fixture) {
		f.query(f.connect(direct), "CREATE TABLE t (id serial)")
		afterAnother := func() *pgconn.PgConn {
			first := f.connect(pooled)
			f.query(first, "SELECT set_config('app.tenant', '1', true)")
			f.leave(first)
			f.awaitMetric(0, "pool_backends", "active")
			return f.connect(pooled)
		}
		conn := afterAnother()
		f.queryParams(conn, "SELECT set_config('app.who', $1, false)", "ann")
		f.queryParams(conn, "BEGIN")
		f.queryParams(conn, "SELECT set_config('work_mem', $1, true)", "5MB")
		f.expect(conn, showTenant+", current_setting('app.who'), current_setting('work_mem')", "null|ann|5MB")
		f.leave(conn)

		conn = afterAnother()
		id := f.query(conn, insertRow)
		f.query(conn, "BEGIN")
		f.expect(conn, "SELECT lastval()", id)
	})
}

func TestNewFunctionsStateSurvivesReplacingTheBackend(t *testing.T) {
	t.Parallel()
	whetherKnown(t, "replaced", setTenant, func(f *fixture, a, b *pgconn.PgConn) {
		f.query(b, "SELECT set_config('app.other', '1', true)")
		f.query(a, "SELECT set_tenant(7)")
		f.query(a, "BEGIN")
		f.expect(a, showTenant+", current_setting('app.other', true) IS NULL", "7|t")
	})
}

func TestSettingThatAClientHasSetItselfReadsAsEmpty(t *testing.T) {
	f := startTransactions(t, 1)
	a, b := f.connect(pooled), f.connect(pooled)
	pid := f.query(a, "BEGIN; SET LOCAL app.tenant = 1; COMMIT;"+backendID)
	f.query(b, "BEGIN; SET LOCAL app.tenant = 2; COMMIT")
	f.expect(a, "SELECT current_setting('app.tenant'), pg_backend_pid()", fmt.Sprint("|", pid))
}
