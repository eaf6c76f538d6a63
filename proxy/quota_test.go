package proxy_test

import (
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"axiomdb/internal/quota"
	"axiomdb/netpolicy"
	"axiomdb/proxy"
)

const (
	addRow       = "INSERT INTO t VALUES (1)"
	showReadOnly = "SHOW transaction_read_only"
)

// setQuotaState also makes the fixture's role the owner role.
func (f *fixture) setQuotaState(state quota.State) {
	f.changeRole(func(r *proxy.Role) { r.Owner = true })
	f.change(func(p *proxy.Project) { p.QuotaState, p.PoolSize = state, 3 })
}

func TestOverTheQuotaAChildReadsAndFreesSpace(t *testing.T) {
	onEachPort(t, func(f *fixture, port netpolicy.Port) {
		child := f.connect(port, f.addChild("child"))
		f.query(child, "CREATE TABLE t AS SELECT 1 n; CREATE TABLE old ()")
		f.setQuotaState(quota.Exceeded)
		f.await("read-only", func() bool { return f.query(child, showReadOnly) == "on" })
		f.prepare(child, "add", addRow)
		f.prepare(child, "remove", "DELETE FROM t RETURNING n")
		f.expectPrepared(child, "remove", "[[1]]")
		for _, sql := range []string{
			"/* ; */ delete FROM t", "TRUNCATE t; DROP TABLE old", "VACUUM FULL t", "BEGIN; DELETE FROM t; COMMIT",
			"SET default_transaction_read_only = off", "DISCARD TEMP", "RESET ALL",
		} {
			f.query(child, sql)
			_, err := f.tryPrepared(child, "add")
			f.expectError(err, "25006")
		}
		_, err := f.try(child, "DELETE FROM t; "+addRow)
		f.expectError(err, "25006")

		pipeline := child.StartPipeline(f.ctx())
		for _, sql := range []string{"DELETE FROM t", addRow} {
			pipeline.SendQueryParams(sql, nil, nil, nil, nil)
			pipeline.SendPipelineSync()
		}
		if err := pipeline.Flush(); err != nil {
			f.Fatal(err)
		}
		f.expectError(pipeline.Close(), "25006")

		f.query(f.connect(port), addRow)
		f.setQuotaState(quota.Warning)
		f.await("writes", func() bool { return f.query(child, showReadOnly) == "off" })
		f.expect(child, addRow+"; SELECT count(*) FROM t", "2")
	})
}

// Some drivers, such as lib/pq, begin every transaction with BEGIN READ WRITE.
func TestOverTheQuotaAWritableTransactionOnlyFreesSpace(t *testing.T) {
	onEachPort(t, func(f *fixture, port netpolicy.Port) {
		login := f.addChild("child")
		f.setQuotaState(quota.OK)
		child, earlier := f.connect(port, login), f.connect(port, login)
		f.query(child, "CREATE TABLE t (n int); CREATE FUNCTION grow() RETURNS void LANGUAGE sql AS '"+addRow+"'")
		f.prepare(child, "add", addRow)
		f.query(earlier, "BEGIN; "+addRow)
		f.setQuotaState(quota.Exceeded)
		f.await("read-only", func() bool { return f.query(child, showReadOnly) == "on" })
		for _, sql := range []string{"SAVEPOINT s", addRow, "COMMIT"} {
			f.query(earlier, sql)
		}

		writes := []func() error{
			func() error { _, err := f.try(child, addRow); return err },
			func() error { _, err := f.try(child, "SELECT grow()"); return err },
			func() error { _, err := f.tryPrepared(child, "add"); return err },
			func() error { return child.ExecParams(f.ctx(), addRow, nil, nil, nil, nil).Read().Err },
		}
		for _, before := range [][]string{
			{"BEGIN READ WRITE"},
			{"BEGIN", "SET TRANSACTION READ WRITE"},
			{"BEGIN READ WRITE", "DELETE FROM t"},
			{"BEGIN READ WRITE", "SAVEPOINT s", "SELECT 1", "ROLLBACK TO s"},
			{"BEGIN READ WRITE", "SELECT 1", "COMMIT; BEGIN READ WRITE"},
		} {
			for _, write := range writes {
				for _, sql := range before {
					f.query(child, sql)
				}
				f.expectError(write(), "25006")
				f.expectError(write(), "25P02")
				f.query(child, "ROLLBACK")
			}
		}

		f.query(child, "BEGIN READ WRITE")
		f.expect(child, "SELECT count(*) FROM t", "2")
		for _, sql := range []string{"COMMIT", "BEGIN READ WRITE", "DELETE FROM t", "COMMIT"} {
			f.query(child, sql)
		}
		f.expect(child, "SELECT count(*) FROM t", "0")
	})
}

func TestOverTwiceTheQuotaNoOverrideLetsAChildGrow(t *testing.T) {
	f := startParallel(t)
	login := f.addChild("child")
	main, idle, writer, application := f.connect(pooled), f.connect(direct, login), f.connect(direct, login), f.connect(pooled, login)
	f.query(main, "CREATE TABLE t (n int); CREATE FUNCTION grow() RETURNS void LANGUAGE sql AS '"+addRow+"'")
	f.prepare(idle, "add", addRow)
	f.query(writer, "BEGIN; "+addRow)
	f.setQuotaState(quota.Blocked)
	f.expectEnd(writer, "53100", "DROP, TRUNCATE")
	f.expectEnd(application, "53100", "child branches are closed")
	_, err := f.tryConnect(pooled, login)
	f.expectError(err, "53100")

	f.await("read-only", func() bool { return f.query(idle, showReadOnly) == "on" })
	for _, sql := range []string{"TRUNCATE t", "VACUUM FULL t", "BEGIN READ WRITE", "DELETE FROM t", "COMMIT", "SELECT count(*) FROM t"} {
		f.query(idle, sql)
	}
	f.query(idle, "BEGIN READ WRITE")
	_, err = f.tryPrepared(idle, "add")
	f.expectError(err, "53100")

	for _, c := range []struct{ before, sql, code string }{
		{"", addRow, "53100"},
		{"", "BEGIN READ WRITE; " + addRow + "; COMMIT", "53100"},
		{"", "DELETE FROM t; " + addRow, "53100"},
		{"", "DO 'BEGIN SET default_transaction_read_only = off; COMMIT; " + addRow + "; END'", "53100"},
		{"BEGIN READ WRITE", addRow, "53100"},
		{"BEGIN READ WRITE", "SELECT grow()", "53100"},
		{"SET standard_conforming_strings = off", `DELETE FROM t WHERE 'a' = '\''; ` + addRow + ` -- '`, "53100"},
		{"SET default_transaction_read_only = off", "SELECT grow()", "25006"},
		{"SELECT set_config('default_transaction_read_only', 'off', false)", "SELECT grow()", "25006"},
	} {
		conn := f.connect(direct, login, "default_transaction_read_only=off")
		if c.before != "" {
			f.query(conn, c.before)
		}
		_, err := f.try(conn, c.sql)
		f.expectError(err, c.code)
		f.leave(conn)
	}

	conn := f.connect(direct, login)
	f.prepare(conn, "grow", "SELECT grow()")
	batch := &pgconn.Batch{}
	batch.ExecParams("DELETE FROM t", nil, nil, nil, nil)
	batch.ExecPrepared("grow", nil, nil, nil)
	f.expectError(conn.ExecBatch(f.ctx(), batch).Close(), "53100")

	f.expect(main, addRow+"; SELECT count(*) FROM t", "1")
}

func TestAnExemptionEndsByItself(t *testing.T) {
	f := startParallel(t)
	login := f.addChild("restored")
	exemptFor := func(d time.Duration) {
		f.changeBranches(func(b *proxy.Branch) { b.QuotaExemptUntil = time.Now().Add(d) })
		f.change(func(p *proxy.Project) { p.QuotaState = quota.Blocked })
	}
	exemptFor(time.Hour)
	conn := f.connect(pooled, login)
	f.query(conn, "CREATE TABLE t AS SELECT 1")
	exemptFor(time.Second)
	f.expectEnd(conn, "53100")
}
