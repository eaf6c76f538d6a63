package proxy_test

import (
	"context"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"axiomdb/internal/pg/pgtest"
	"axiomdb/internal/secrets"
	"axiomdb/netpolicy"
	"axiomdb/proxy"
)

// fakeLink stands for a host. Its wakes count the logins, each of which first waits for wake.
type fakeLink struct {
	server atomic.Pointer[pgconn.Config]
	wakes  atomic.Int32
	wake   func() error
}

func (l *fakeLink) LogIn(ctx context.Context, wrap func(net.Conn) net.Conn, login func(context.Context, pgconn.DialFunc) error) error {
	l.wakes.Add(1)
	if err := l.wake(); err != nil {
		return err
	}
	return login(ctx, func(ctx context.Context, _, _ string) (net.Conn, error) {
		conn, err := l.DialAwake(ctx)
		return wrap(conn), err
	})
}

func (l *fakeLink) DialAwake(ctx context.Context) (net.Conn, error) {
	network, address := pgconn.NetworkAddress(l.server.Load().Host, l.server.Load().Port)
	return new(net.Dialer).DialContext(ctx, network, address)
}

// dedicate makes main's server one that sleeps as soon as it can.
func (f *fixture) dedicate(wake func() error) *fakeLink {
	link := &fakeLink{wake: wake}
	link.server.Store(f.server().Config)
	f.changeServer(func(s *proxy.Server) { s.Link, s.WakeTimeout, s.SleepAfter = link, stalledAfter, time.Millisecond })
	return link
}

func atOnce() error { return nil }

func TestOnlyClientsThatNeedTheirBackendsKeepAServerAwake(t *testing.T) {
	f := startTransactions(t, 5)
	link := f.dedicate(atOnce)
	_, err := f.tryConnect(pooled, "password=wrong")
	if f.expectError(err, "28P01"); link.wakes.Load() != 0 {
		t.Error("a wrong password woke the server")
	}

	idle, pinned, open, own := f.connect(pooled, "application_name=idle"), f.connect(pooled), f.connect(pooled), f.connect(direct)
	f.query(pinned, "LISTEN news")
	f.query(open, "BEGIN")
	f.query(idle, "CREATE TABLE t (id serial); SET work_mem = '7MB'")
	f.query(idle, "INSERT INTO t DEFAULT VALUES; SELECT lastval()")
	f.prepare(idle, "memory", "SHOW work_mem")
	f.awaitBackends("application_name = 'idle'", 0)
	f.awaitBackends("true", 3)

	before := link.wakes.Load()
	result := f.background(own, "SELECT pg_sleep(60)")
	f.awaitBackends(sleeping, 1)
	f.dial(direct).cancel(keyOf(own))
	f.dial(pooled).cancel(keyOf(idle))
	f.expectError(<-result, "57014")
	f.query(pinned, "UNLISTEN news")
	f.query(open, "COMMIT")
	f.leave(own)
	if f.awaitBackends("true", 0); link.wakes.Load() != before {
		t.Error("something other than a statement woke the server")
	}

	if got := idle.ExecPrepared(f.ctx(), "memory", nil, nil, nil).Read(); got.Err != nil || string(got.Rows[0][0]) != "7MB" {
		t.Errorf("after sleeping, the client's statement gives %q, %v", got.Rows, got.Err)
	}
	f.awaitBackends("true", 0)
}

func TestClientsOutwaitASlowWake(t *testing.T) {
	const limit = 2 * time.Second
	onPaths(t, paths, proxy.Config{LoginTimeout: limit, WaitTimeout: limit}, func(f *fixture, port netpolicy.Port) {
		awake := time.Now().Add(limit + limit/4)
		f.dedicate(func() error {
			time.Sleep(time.Until(awake))
			return nil
		})
		f.changeServer(func(s *proxy.Server) { s.MaxBackends = 2 })
		var clients sync.WaitGroup
		for range 4 {
			clients.Go(func() {
				conn, err := f.tryConnect(port)
				if err == nil {
					_, err = f.try(conn, "SELECT 1")
					f.leave(conn)
				}
				if err != nil {
					f.Error(err)
				}
			})
		}
		clients.Wait()
	})
}

func TestClientsShareOneWaitForMemory(t *testing.T) {
	f := startTransactions(t, 1)
	var full atomic.Bool
	giveUp := make(chan struct{})
	link := f.dedicate(func() error {
		if !full.Load() {
			return nil
		}
		<-giveUp
		return proxy.ErrNoMemory
	})
	conns := []*pgconn.PgConn{f.connect(pooled), f.connect(pooled), f.connect(pooled)}
	f.awaitBackends("true", 0)
	full.Store(true)
	before := link.wakes.Load()
	var results []<-chan error
	for _, conn := range conns {
		results = append(results, f.background(conn, "SELECT 1"))
	}
	f.await("all to wait", func() bool {
		waiting := 0
		for _, c := range f.gateway.Connections("proj_test", "br_main") {
			if c.State == "waiting" {
				waiting++
			}
		}
		return waiting == len(conns)
	})
	close(giveUp)
	for _, result := range results {
		f.expectError(<-result, "53300", "no memory")
	}
	if wakes := link.wakes.Load() - before; wakes != 1 {
		t.Errorf("the clients waited for memory %d times", wakes)
	}
	full.Store(false)
	f.expect(f.connect(pooled), "SELECT 1", "1")
}

func TestDedicatedServerGivesAllItsBackendsAndGuardsNoSettings(t *testing.T) {
	f := startParallel(t)
	f.dedicate(atOnce)
	f.changeServer(func(s *proxy.Server) { s.MaxBackends = 8 })
	f.query(f.admin, "ALTER ROLE "+f.role+" SET synchronous_commit = off")
	for range 8 {
		f.expect(f.connect(direct), "SHOW synchronous_commit", "off")
	}
}

// Two new clusters that have run as many transactions are as alike as two clones.
func TestPoolTrustsNothingThatItLearnedFromAnotherPostmaster(t *testing.T) {
	f := startTransactions(t, 1)
	link := f.dedicate(atOnce)
	serverWith := func(body string) *pgconn.Config {
		cluster := pgtest.StartAnother(t)
		run := func(database, sql string) {
			admin := must(pgconn.Connect(f.ctx(), cluster.URL(database)))
			defer f.leave(admin)
			f.query(admin, sql)
		}
		run("postgres", fmt.Sprintf("CREATE ROLE %s LOGIN PASSWORD '%s'", f.role, secrets.PostgresSecret(f.backendPassword())))
		run("postgres", "CREATE DATABASE "+f.database)
		run(f.database, "CREATE FUNCTION sign_in() RETURNS text RETURN "+body)
		return must(pgconn.ParseConfig(cluster.URL(f.database)))
	}
	before, after := serverWith("'7'"), serverWith("set_config('work_mem', '7MB', false)")
	link.server.Store(before)
	a, b := f.connect(pooled), f.connect(pooled)
	for range 2 {
		f.query(a, "SELECT sign_in()")
		f.query(b, "SELECT 1")
	}
	admin := must(pgconn.ConnectConfig(f.ctx(), before))
	defer f.leave(admin)
	f.await("the server to have no backend", func() bool {
		return f.query(admin, "SELECT count(*) FROM pg_stat_activity WHERE usename = '"+f.role+"'") == "0"
	})

	link.server.Store(after)
	f.query(a, "SELECT sign_in()")
	f.expect(b, "SELECT current_setting('work_mem') = '7MB'", "f")
	f.expect(a, "SHOW work_mem", "7MB")
}
