package proxy_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"axiomdb/netpolicy"
	"axiomdb/proxy"
)

const (
	backendID = "SELECT pg_backend_pid()"

	describeSession = `SELECT current_user, session_user, to_regclass('pg_temp.t'), now() = statement_timestamp(),
		(SELECT md5(string_agg(name || setting, ',' ORDER BY name)) FROM pg_settings),
		(SELECT count(*) FROM pg_prepared_statements), (SELECT count(*) FROM pg_cursors),
		(SELECT count(*) FROM pg_listening_channels()),
		(SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid())`
)

func TestNextClientFindsTheBackendAsAFreshLoginWould(t *testing.T) {
	inEachMode(t, proxy.Config{}, testNextClientsSession)
}

func testNextClientsSession(f *fixture) {
	t := f.T
	want := f.query(f.connect(direct), describeSession)
	for mess, reusable := range map[string]bool{
		"SET ROLE " + f.role + "_minor": true,
		"SET search_path = ''; SET work_mem = '9MB'; SET default_transaction_read_only = on": true,
		"PREPARE p AS SELECT 1; DECLARE c CURSOR WITH HOLD FOR SELECT 1; LISTEN news":        true,
		"SELECT pg_advisory_lock(1)":        true,
		"BEGIN; SET LOCAL work_mem = '9MB'": true,
		"BEGIN; SELECT 1/0":                 true,
		"CREATE TEMP TABLE t AS SELECT 1":   false,
	} {
		first := f.connect(pooled)
		pid := f.query(first, backendID)
		_, _ = f.try(first, mess)
		f.leaveAndWait(first)

		second := f.connect(pooled)
		if got := f.query(second, describeSession); got != want {
			t.Errorf("after %s:\n got %s\nwant %s", mess, got, want)
		}
		if reused := f.query(second, backendID) == pid; reused != reusable {
			t.Errorf("after %s: reused = %v", mess, reused)
		}
		f.leaveAndWait(second)
	}
}

func TestRandomSeedDoesNotReachTheNextClient(t *testing.T) {
	f := startParallel(t)
	first := f.connect(pooled)
	seeded := f.query(first, "SELECT setseed(0.5); SELECT random()")
	f.query(first, "SELECT setseed(0.5)")
	f.leave(first)
	if f.query(f.connect(pooled), "SELECT random()") == seeded {
		t.Error("the next client drew the first one's number")
	}
}

func TestNewRoleDefaultsReachTheNextClient(t *testing.T) {
	f := startParallel(t)
	first := f.connect(pooled)
	f.query(first, "ALTER ROLE CURRENT_USER SET timezone = 'Asia/Tokyo'")
	second := f.connect(pooled)
	f.leave(first)
	f.expect(second, "SHOW timezone", "Asia/Tokyo")
	if got := second.ParameterStatus("TimeZone"); got != "Asia/Tokyo" {
		t.Errorf("the driver believes the zone is %s", got)
	}
}

func TestStartupParametersApplyToThatClientAlone(t *testing.T) {
	onEachPort(t, func(f *fixture, port netpolicy.Port) {
		const show = "SELECT current_setting('extra_float_digits'), current_setting('lock_timeout'), current_setting('search_path')"
		const own = "extra_float_digits=2 lock_timeout=1234 options='-c search_path=s'"
		for range 2 {
			conn := f.connect(port, own)
			f.expect(conn, show, "2|1234ms|s")
			f.query(conn, "SET extra_float_digits = 0; SET lock_timeout = 0; SET search_path = x")
			f.expect(conn, "RESET extra_float_digits; RESET lock_timeout; RESET search_path;"+show, "2|1234ms|s")
			f.leave(conn)

			conn = f.connect(port)
			f.expect(conn, show, `1|0|"$user", public`)
			f.leave(conn)
		}
		for settings, want := range map[string][2]string{
			"lock_timeout=soon":              {"22023", "lock_timeout"},
			"no_such_setting=1":              {"42704", "no_such_setting"},
			"options='-c log_statement=all'": {"42501", "log_statement"},
			"options=--nonsense":             {"42601", "nonsense"},
			"shared_buffers=1GB":             {"55P02", "shared_buffers"},
		} {
			_, err := f.tryConnect(port, settings)
			f.expectError(err, want[0], want[1])
		}
	})
}

func TestLoginNeedsNoFreeBackendAndGetsItsOwnGreeting(t *testing.T) {
	f := startParallel(t)
	f.query(f.connect(pooled, "application_name=holder"), "SELECT 1")
	for _, settings := range []string{"application_name=second", "application_name=naïve", "client_encoding=latin1 timezone=utc", ""} {
		got, want := f.connect(pooled, settings), f.connect(direct, settings)
		for _, name := range []string{"application_name", "client_encoding", "TimeZone", "server_version", "session_authorization"} {
			if got.ParameterStatus(name) != want.ParameterStatus(name) {
				t.Errorf("%s: %s is %q, not %q", settings, name, got.ParameterStatus(name), want.ParameterStatus(name))
			}
		}
		f.leave(want)
	}
	_, err := f.tryConnect(pooled, "lock_timeout=soon")
	f.expectError(err, "22023")
	f.awaitBackends("true", 1)
}

func TestWaitingIsFirstComeFirstServed(t *testing.T) {
	f := startParallel(t)
	holder := f.connect(pooled)
	f.query(holder, "CREATE TABLE arrivals (position serial, client int)")
	var clients sync.WaitGroup
	for i := range 5 {
		conn := f.connect(pooled)
		clients.Go(func() {
			if _, err := f.try(conn, fmt.Sprintf("INSERT INTO arrivals (client) VALUES (%d)", i)); err != nil {
				t.Error(err)
			}
			f.leave(conn)
		})
		f.awaitMetric(float64(i+1), "pool_waiting_clients")
	}
	f.leave(holder)
	clients.Wait()
	f.expect(f.admin, "SELECT array_agg(client ORDER BY position) FROM arrivals", "{0,1,2,3,4}")
}

func TestWaitIsBounded(t *testing.T) {
	inEachMode(t, proxy.Config{WaitTimeout: 100 * time.Millisecond}, func(f *fixture) {
		holder := f.connect(pooled)
		f.query(holder, "BEGIN")
		_, err := f.try(f.connect(pooled), "SELECT 1")
		f.expectError(err, "53300", "within 100ms", "pool_size is 1")
		f.expect(holder, "SELECT 1", "1")
	})
}

func TestPoolFollowsItsSize(t *testing.T) {
	f := startParallel(t)
	first, second := f.connect(pooled), f.connect(pooled)
	f.query(first, "SELECT 1")
	waited := f.background(second, "SELECT 1")
	f.awaitMetric(1, "pool_waiting_clients")
	f.change(func(p *proxy.Project) { p.PoolSize = 2 })
	if err := <-waited; err != nil {
		t.Fatal(err)
	}
	f.change(func(p *proxy.Project) { p.PoolSize = 1 })
	f.leave(first)
	f.awaitBackends("true", 1)
	f.expect(second, "SELECT 1", "1")
}

func TestIdleBackendCloses(t *testing.T) {
	t.Parallel()
	f := start(t, proxy.Config{IdleBackendTimeout: time.Millisecond})
	conn := f.connect(pooled)
	f.awaitBackends("true", 0)
	f.expect(conn, "SELECT 1", "1")
}

func TestDeadIdleBackendIsNeverHandedOut(t *testing.T) {
	f := startParallel(t)
	for range 10 {
		conn := f.connect(pooled)
		pid := f.query(conn, backendID)
		f.leave(conn)
		f.awaitMetric(1, "pool_backends", "idle")
		f.query(f.admin, "SELECT pg_terminate_backend("+pid+")")
	}
}

func TestBackendIsReusedAfterCopyInTheExtendedProtocol(t *testing.T) {
	f := startParallel(t)
	conn := f.connect(pooled)
	pid := f.query(conn, "CREATE TABLE t (n int);"+backendID)
	client := f.hijack(conn)
	client.send(append(extended("COPY t FROM STDIN"), &pgproto3.Sync{})...)
	client.skipTo("CopyInResponse")
	client.send(&pgproto3.CopyData{Data: []byte("1\n")}, &pgproto3.CopyDone{}, &pgproto3.Sync{})
	client.expectMessages("CommandComplete", "ReadyForQuery")
	client.vanish()
	f.expect(f.connect(pooled), "SELECT count(*), pg_backend_pid() FROM t", "1|"+pid)
}

func TestManyClientsNeverSeeEachOthersSessions(t *testing.T) {
	f := startParallel(t)
	f.change(func(p *proxy.Project) { p.PoolSize = 3 })
	var clients sync.WaitGroup
	for i := range 12 {
		clients.Go(func() {
			for round := range 5 {
				name := fmt.Sprint("client-", i%4)
				conn := must(pgconn.Connect(f.ctx(), f.dsn(pooled, "application_name="+name)))
				got, err := f.try(conn, `SELECT current_setting('application_name'), current_setting('work_mem') = '1234kB',
					(SELECT count(*) <= 4 FROM pg_stat_activity WHERE usename = current_user), set_config('work_mem', '1234kB', false)`)
				if err != nil || !strings.HasPrefix(got, name+"|f|t|") {
					t.Errorf("%s: got %q, %v", name, got, err)
				}
				if round%2 == 0 {
					f.leave(conn)
				} else {
					_ = conn.Conn().Close()
				}
			}
		})
	}
	clients.Wait()
	f.awaitMetric(0, "pool_backends", "active")
}
