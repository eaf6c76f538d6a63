package proxy_test

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"axiomdb/proxy"
)

// peers are gateways of this process.
type peers struct {
	others, forwarded atomic.Int64
	owner             atomic.Pointer[proxy.Gateway]
}

func (p *peers) Count() int         { return 1 + int(p.others.Load()) }
func (*peers) CancelSecret() []byte { return []byte("shared") }

func (p *peers) Cancel(_ context.Context, processID, secret uint32) bool {
	p.forwarded.Add(1)
	return p.owner.Load().Cancel(processID, secret)
}

func TestOnlyCancelsThatAPeerMayKnowAreForwarded(t *testing.T) {
	t.Parallel()
	link := &peers{}
	f, other := start(t, proxy.Config{Peers: link}), start(t, proxy.Config{Peers: link})
	link.others.Store(1)
	link.owner.Store(f.gateway)

	var key *pgproto3.CancelRequest
	for _, path := range paths[:2] {
		conn := f.connect(path.port)
		key = keyOf(conn)
		result := f.background(conn, "SELECT pg_sleep(60)")
		f.awaitBackends(sleeping, 1)
		other.dial(path.port).cancel(key)
		f.expectError(<-result, "57014")

		guessed := keyOf(conn)
		guessed.SecretKey[3]++
		other.dial(path.port).cancel(guessed)
		f.leave(conn)
	}
	if got := link.forwarded.Load(); got != 2 {
		t.Errorf("%d requests were forwarded, want the 2 right ones", got)
	}

	f.awaitMetric(0, "open_connections")
	f.await("a source of stale keys to be ignored", func() bool {
		before := link.forwarded.Load()
		other.dial(pooled).cancel(key)
		return link.forwarded.Load() == before
	})
}

func TestIdleBackendsMakeRoomForAPeerUntilItLeaves(t *testing.T) {
	t.Parallel()
	link := &peers{}
	f := start(t, proxy.Config{Peers: link})
	f.setBudget(10, 20)
	openEight := func() (conns []*pgconn.PgConn) {
		for i := range 8 {
			conns = append(conns, f.connect(pooled))
			f.query(conns[i], "BEGIN")
		}
		return conns
	}
	conns := openEight()
	link.others.Store(2)
	f.awaitMetric(3, "budget_backends")
	for _, conn := range conns {
		f.query(conn, "COMMIT")
		f.leave(conn)
	}
	f.await("the share to be kept", func() bool { return f.countBackends("true") <= "3" })

	link.others.Store(0)
	f.awaitMetric(10, "budget_backends")
	openEight()
}

func TestBusyPoolMakesRoomForAPeer(t *testing.T) {
	t.Parallel()
	link := &peers{}
	f := start(t, proxy.Config{Peers: link})
	f.change(func(p *proxy.Project) { p.TransactionPooling = true })
	f.setBudget(10, 20)
	defer f.keepBusy("")()
	f.awaitBackends("true", 8)
	link.others.Store(1)
	f.await("the share to be kept", func() bool { return f.countBackends("true") <= "5" })
}

// keepBusy has 12 clients query without a pause, and fails the test if one gets an error.
func (f *fixture) keepBusy(login string) (stop func()) {
	var done atomic.Bool
	var load sync.WaitGroup
	for range 12 {
		conn := f.connect(pooled, login)
		load.Go(func() {
			for !done.Load() {
				if _, err := f.try(conn, "SELECT pg_sleep(0.05)"); err != nil {
					f.Error(err)
					return
				}
			}
		})
	}
	return func() {
		done.Store(true)
		load.Wait()
	}
}
