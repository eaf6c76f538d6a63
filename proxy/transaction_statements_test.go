package proxy_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"axiomdb/netpolicy"
)

func (f *fixture) prepare(conn *pgconn.PgConn, name, sql string) {
	f.Helper()
	if _, err := conn.Prepare(f.ctx(), name, sql, nil); err != nil {
		f.Fatal(err)
	}
}

func (f *fixture) tryPrepared(conn *pgconn.PgConn, name string) (string, error) {
	result := conn.ExecPrepared(f.ctx(), name, nil, nil, nil).Read()
	return fmt.Sprintf("%s", result.Rows), result.Err
}

func (f *fixture) expectPrepared(conn *pgconn.PgConn, name, want string) {
	f.Helper()
	if got, err := f.tryPrepared(conn, name); got != want || err != nil {
		f.Errorf("statement %q gives %s, %v; want %s", name, got, err, want)
	}
}

func TestStatementNamesArePrivate(t *testing.T) {
	f := startTransactions(t, 1)
	a, b, c := f.connect(pooled), f.connect(pooled), f.connect(pooled)
	for _, name := range []string{"s0", ""} {
		f.prepare(a, name, "SELECT 'a'")
		f.prepare(b, name, "SELECT 'b'")
		f.expectPrepared(a, name, "[[a]]")
		f.expectPrepared(b, name, "[[b]]")
		_, err := f.tryPrepared(c, name)
		f.expectError(err, "26000")
	}
	for _, sql := range []string{"DEALLOCATE s0", "DEALLOCATE ALL"} {
		f.query(a, sql)
		f.expectPrepared(b, "s0", "[[b]]")
		_, err := f.tryPrepared(a, "s0")
		f.expectError(err, "26000")
		f.prepare(a, "s0", "SELECT 'again'")
	}
	_, err := b.Prepare(f.ctx(), "s0", "SELECT 1", nil)
	f.expectError(err, "42P05")
}

func TestStatementsAfterAMigrationBehaveAsInPostgres(t *testing.T) {
	f := startTransactions(t, 2)
	migrator, old, holder := f.connect(direct), f.connect(pooled), f.connect(pooled)
	f.query(migrator, "CREATE TABLE t AS SELECT 1 AS a")
	// onEachBackend keeps the backend that conn has just used busy, so that the second call gets the other.
	onEachBackend := func(conn *pgconn.PgConn, check func()) {
		f.query(conn, "BEGIN")
		f.query(holder, "BEGIN")
		check()
		f.query(conn, "ROLLBACK")
		other := f.connect(pooled)
		f.query(other, "BEGIN")
		f.query(holder, "COMMIT")
		check()
		f.leave(other)
	}
	f.prepare(old, "s", "SELECT * FROM t")
	onEachBackend(old, func() { f.expectPrepared(old, "s", "[[1]]") })

	f.query(migrator, "ALTER TABLE t ADD b int DEFAULT 2")
	fresh := f.connect(pooled)
	f.prepare(fresh, "s", "SELECT * FROM t")
	onEachBackend(fresh, func() { f.expectPrepared(fresh, "s", "[[1 2]]") })

	// The old client would misread the new rows.
	_, err := f.tryPrepared(old, "s")
	if pgErr, ok := errors.AsType[*pgconn.PgError](err); !ok || pgErr.Code != "0A000" || pgErr.Routine != "RevalidateCachedQuery" {
		t.Errorf("the old statement gives %v", err)
	}
}

func TestNewStatementIsNotServedByAnOlderEqualOne(t *testing.T) {
	f := startTransactions(t, 2)
	old, other, fresh := f.connect(pooled), f.connect(pooled), f.connect(pooled)
	f.query(old, "CREATE TABLE t AS SELECT 'x' AS v")
	for _, conn := range []*pgconn.PgConn{old, other} {
		f.query(conn, "BEGIN")
		f.prepare(conn, "s", "SELECT v FROM t")
	}
	f.query(old, "COMMIT")
	f.query(other, "COMMIT")
	f.query(f.admin, `ALTER TABLE t ALTER v TYPE text COLLATE "C"`) // No description shows it.

	f.query(old, "BEGIN")
	f.prepare(fresh, "s", "SELECT v FROM t")
	f.query(other, "BEGIN")
	f.query(old, "COMMIT")
	f.expectPrepared(fresh, "s", "[[x]]")
}

func TestUnnamedStatementIsCheckedAfterAMigrationToo(t *testing.T) {
	onEachPort(t, func(f *fixture, port netpolicy.Port) {
		conn := f.connect(port)
		loseBackend := func() {
			if f.project.Load().TransactionPooling {
				f.query(f.connect(port), "SELECT 1")
			}
		}
		f.query(conn, "CREATE TABLE t AS SELECT 1 AS v")
		f.prepare(conn, "", "SELECT v FROM t")
		loseBackend()
		f.expectPrepared(conn, "", "[[1]]")
		loseBackend()
		f.query(f.admin, "ALTER TABLE t ALTER v TYPE float4")
		_, err := f.tryPrepared(conn, "")
		f.expectError(err, "0A000")
	})
}

func TestCancelWorksOnAStatementWhoseNameWasAnotherClients(t *testing.T) {
	f := startTransactions(t, 1)
	f.prepare(f.connect(pooled), "S_1", "SELECT 1")
	conn := f.connect(pooled)
	key, client := keyOf(conn), f.hijack(conn)
	client.send(&pgproto3.Parse{Name: "S_1", Query: "SELECT pg_sleep(60)"}, &pgproto3.Bind{PreparedStatement: "S_1"}, &pgproto3.Execute{}, &pgproto3.Sync{})
	f.awaitBackends(sleeping, 1)
	f.dial(pooled).cancel(key)
	client.expectMessages("ParseComplete", "BindComplete", "57014", "ReadyForQuery")
}

// asyncpg's prepare ends in a Flush.
func TestPreparingWithoutASyncKeepsNoBackend(t *testing.T) {
	f := startTransactions(t, 1)
	client := f.hijack(f.connect(pooled))
	client.send(&pgproto3.Parse{Name: "s", Query: "SELECT 1"}, &pgproto3.Describe{ObjectType: 'S', Name: "s"}, &pgproto3.Flush{})
	client.skipTo("RowDescription")
	f.expect(f.connect(pooled), "SELECT 2", "2")
	client.send(&pgproto3.Bind{PreparedStatement: "s"}, &pgproto3.Execute{}, &pgproto3.Sync{})
	client.expectMessages("BindComplete", "DataRow", "CommandComplete", "ReadyForQuery")
}

func TestClientsShareAnEqualStatement(t *testing.T) {
	f := startTransactions(t, 1)
	a, b := f.connect(pooled), f.connect(pooled)
	const preparedAt = "SELECT prepare_time FROM pg_prepared_statements WHERE name = 's'"
	f.prepare(a, "s", "SELECT 1")
	f.prepare(b, "s", "SELECT 1")
	before := f.query(a, preparedAt)
	f.expectPrepared(a, "s", "[[1]]")
	f.expectPrepared(b, "s", "[[1]]")
	f.expect(a, preparedAt, before)
}

func TestStatementIsNotSharedAcrossSettingsThatChangeItsMeaning(t *testing.T) {
	f := startTransactions(t, 1)
	a, b := f.connect(pooled), f.connect(pooled)
	f.query(b, "SET DateStyle = 'ISO, DMY'")
	for _, conn := range []*pgconn.PgConn{a, b} {
		f.prepare(conn, "s", "SELECT date '01/02/2030'")
	}
	f.expectPrepared(a, "s", "[[2030-01-02]]")
	f.expectPrepared(b, "s", "[[2030-02-01]]")
}

func TestWhatIsRememberedOfStatementsIsBounded(t *testing.T) {
	f := startTransactions(t, 1)
	a, b := f.connect(pooled), f.connect(pooled)
	client := f.hijack(a)
	prepareRange := func(from, to int) {
		for ; from < to; from += 256 {
			for i := from; i < min(to, from+256); i++ {
				client.Send(&pgproto3.Parse{Name: fmt.Sprint("s", i), Query: fmt.Sprint("SELECT ", i)})
			}
			client.send(&pgproto3.Sync{})
			client.skipTo("ReadyForQuery")
		}
	}
	prepareRange(0, 4096)
	f.expect(b, "SELECT count(*) <= 1024 + 256 FROM pg_prepared_statements", "t")
	client.send(&pgproto3.Bind{PreparedStatement: "s0"}, &pgproto3.Execute{}, &pgproto3.Sync{})
	client.expectMessages("BindComplete", "DataRow", "CommandComplete", "ReadyForQuery")

	prepareRange(4096, 4097)
	f.awaitMetric(1, "pool_pinned_clients", "statement_limit")
	client.send(&pgproto3.Bind{PreparedStatement: "s4096"}, &pgproto3.Execute{}, &pgproto3.Close{ObjectType: 'S', Name: "s4096"}, &pgproto3.Sync{})
	client.expectMessages("BindComplete", "DataRow", "CommandComplete", "CloseComplete", "ReadyForQuery")
	f.expect(b, "SELECT 1", "1")

	f.prepare(b, "large", "SELECT length('"+strings.Repeat("x", 2<<20)+"')")
	f.awaitMetric(1, "pool_pinned_clients", "statement_limit")
	f.expectPrepared(b, "large", "[[2097152]]")
}

func TestPreparingAKnownStatementNeedsNoBackend(t *testing.T) {
	f := startTransactions(t, 1)
	holder, client := f.hijack(f.connect(pooled)), f.hijack(f.connect(pooled))
	for _, c := range []*rawClient{holder, client} {
		c.send(&pgproto3.Parse{Name: "begin", Query: "BEGIN"}, &pgproto3.Sync{})
		c.expectMessages("ParseComplete", "ReadyForQuery")
		c.send(&pgproto3.Bind{PreparedStatement: "begin"}, &pgproto3.Execute{}, &pgproto3.Sync{})
		if c == client {
			holder.vanish()
		}
		c.expectMessages("BindComplete", "CommandComplete", "ReadyForQuery")
	}
}

func TestFunctionDropsNoOtherClientsStatement(t *testing.T) {
	f := startTransactions(t, 1)
	a, b := f.connect(pooled), f.connect(pooled)
	f.query(b, "CREATE FUNCTION wipe() RETURNS void AS $$BEGIN DEALLOCATE ALL; END$$ LANGUAGE plpgsql")
	f.prepare(a, "s", "SELECT 1")
	f.query(b, "SELECT wipe()")
	f.expectPrepared(a, "s", "[[1]]")
}

func TestErrorInAPipelineGetsPostgresOrder(t *testing.T) {
	onEachPort(t, func(f *fixture, port netpolicy.Port) {
		client := f.hijack(f.connect(port))
		client.send(
			&pgproto3.Parse{Name: "s", Query: "SELECT 1"}, &pgproto3.Close{ObjectType: 'S', Name: "s"}, &pgproto3.Parse{Name: "s", Query: "SELEKT"},
			&pgproto3.Bind{PreparedStatement: "s"}, &pgproto3.Execute{}, &pgproto3.Sync{}, &pgproto3.Query{String: "SELECT 1"}, &pgproto3.Sync{})
		client.expectMessages("ParseComplete", "CloseComplete", "42601", "ReadyForQuery",
			"RowDescription", "DataRow", "CommandComplete", "ReadyForQuery", "ReadyForQuery")

		client.send(append(extended("SELECT 1"), &pgproto3.Flush{})...)
		client.expectMessages("ParseComplete", "BindComplete", "DataRow", "CommandComplete")
		client.send(&pgproto3.Sync{})
		client.expectMessages("ReadyForQuery")

		const piOID = 1610
		client.send(&pgproto3.FunctionCall{Function: piOID})
		client.expectMessages("FunctionCallResponse", "ReadyForQuery")
	})
}

func TestFailedCopyFreesItsBackend(t *testing.T) {
	f := startTransactions(t, 1)
	other := f.connect(pooled)
	f.query(other, "CREATE TABLE t (n int PRIMARY KEY)")
	client := f.hijack(f.connect(pooled))
	client.send(append(extended("COPY t FROM STDIN"), &pgproto3.Sync{})...)
	client.skipTo("CopyInResponse")
	for n := range 100_000 {
		client.Send(&pgproto3.CopyData{Data: fmt.Appendln(nil, max(n, 1))})
	}
	client.send(&pgproto3.CopyDone{}, &pgproto3.Sync{})
	client.expectMessages("23505", "ReadyForQuery")
	f.expect(other, "SELECT count(*) FROM t", "0")
	client.send(&pgproto3.Query{String: ""})
	client.expectMessages("EmptyQueryResponse", "ReadyForQuery")
}

func TestPipelineLongerThanWhatIsTrackedStillRuns(t *testing.T) {
	onEachPort(t, func(f *fixture, port netpolicy.Port) {
		batch := &pgconn.Batch{}
		const statements = 20_000
		for range statements {
			batch.ExecParams("SELECT 1", nil, nil, nil, nil)
		}
		if results, err := f.connect(port).ExecBatch(f.ctx(), batch).ReadAll(); len(results) != statements || err != nil {
			f.Errorf("%d results: %v", len(results), err)
		}
	})
}
