package proxy_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"axiomdb/netpolicy"
)

// dsn takes further keyword=value settings, which override the usual ones.
func (f *fixture) dsn(port netpolicy.Port, settings ...string) string {
	return fmt.Sprintf("host=127.0.0.1 port=%d user=%s password=%s dbname=%s sslmode=require %s",
		f.ports[port], f.role, f.password, f.database, strings.Join(settings, " "))
}

func (f *fixture) tryConnect(port netpolicy.Port, settings ...string) (*pgconn.PgConn, error) {
	conn, err := pgconn.Connect(f.ctx(), f.dsn(port, settings...))
	if err == nil {
		f.Cleanup(func() { _ = conn.Conn().Close() })
	}
	return conn, err
}

func (f *fixture) connect(port netpolicy.Port, settings ...string) *pgconn.PgConn {
	f.Helper()
	conn, err := f.tryConnect(port, settings...)
	if err != nil {
		f.Fatal(err)
	}
	return conn
}

func (f *fixture) leave(conn *pgconn.PgConn) { _ = conn.Close(f.ctx()) }

// leaveAndWait returns when the gateway has hung up, so that the next client does not overlap with this one.
func (f *fixture) leaveAndWait(conn *pgconn.PgConn) {
	conn.Frontend().Send(&pgproto3.Terminate{})
	_ = conn.Frontend().Flush()
	_ = conn.Conn().SetReadDeadline(time.Now().Add(stalledAfter))
	_, _ = io.Copy(io.Discard, conn.Conn())
	f.leave(conn)
}

// ctx also works during cleanup.
func (f *fixture) ctx() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	time.AfterFunc(stalledAfter, cancel)
	return ctx
}

// try returns the last row of the last result, its values joined by "|".
func (f *fixture) try(conn *pgconn.PgConn, sql string) (string, error) {
	results, err := conn.Exec(f.ctx(), sql).ReadAll()
	if err != nil || len(results[len(results)-1].Rows) == 0 {
		return "", err
	}
	rows := results[len(results)-1].Rows
	var values []string
	for _, value := range rows[len(rows)-1] {
		values = append(values, string(value))
	}
	return strings.Join(values, "|"), nil
}

func (f *fixture) query(conn *pgconn.PgConn, sql string) string {
	f.Helper()
	row, err := f.try(conn, sql)
	if err != nil {
		f.Fatalf("%.200s: %v", sql, err)
	}
	return row
}

// background runs sql and delivers its error.
func (f *fixture) background(conn *pgconn.PgConn, sql string) <-chan error {
	done := make(chan error, 1)
	go func() {
		_, err := f.try(conn, sql)
		done <- err
	}()
	return done
}

func (f *fixture) expect(conn *pgconn.PgConn, sql, want string) {
	f.Helper()
	if got := f.query(conn, sql); got != want {
		f.Errorf("%s: got %q, want %q", sql, got, want)
	}
}

// expectError checks the SQLSTATE, and that the message has each of the fragments.
func (f *fixture) expectError(err error, code string, fragments ...string) {
	f.Helper()
	pgErr, ok := errors.AsType[*pgconn.PgError](err)
	if !ok || pgErr.Code != code {
		f.Errorf("got %v, want SQLSTATE %s", err, code)
		return
	}
	for _, fragment := range fragments {
		if !strings.Contains(pgErr.Message, fragment) {
			f.Errorf("%q lacks %q", pgErr.Message, fragment)
		}
	}
}

// expectEnd waits for the FATAL that ends an idle connection.
func (f *fixture) expectEnd(conn *pgconn.PgConn, code string, fragments ...string) {
	f.Helper()
	f.expectError(conn.WaitForNotification(f.ctx()), code, fragments...)
}

func (f *fixture) await(what string, condition func() bool) {
	f.Helper()
	for deadline := time.Now().Add(stalledAfter); !condition(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			f.Fatalf("still waiting for %s", what)
		}
	}
}

// spin is await without pauses, for a wait that a test repeats many times.
func (f *fixture) spin(what string, condition func() bool) {
	f.Helper()
	for deadline := time.Now().Add(stalledAfter); !condition(); runtime.Gosched() {
		if time.Now().After(deadline) {
			f.Fatalf("gave up waiting for %s", what)
		}
	}
}

func (f *fixture) countBackends(condition string) string {
	f.Helper()
	return f.query(f.admin, fmt.Sprintf("SELECT count(*) FROM pg_stat_activity WHERE usename = '%s' AND %s", f.role, condition))
}

func (f *fixture) awaitBackends(condition string, count int) {
	f.Helper()
	f.await(fmt.Sprintf("%d backends with %s", count, condition), func() bool { return f.countBackends(condition) == fmt.Sprint(count) })
}

const sleeping = "wait_event = 'PgSleep'"
