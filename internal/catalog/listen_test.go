package catalog_test

import (
	"context"
	"sync"
	"syscall"
	"testing"
	"time"

	"axiomdb/internal/catalog"
	"axiomdb/internal/pg/pgtest"
)

// Not parallel, because a stopped backend holds up every DROP DATABASE.
func TestAListenerLeavesAServerThatHasFallenSilent(t *testing.T) {
	pool := open(t, pgtest.NewDatabase(t), newKey(t))
	began := make(chan struct{}, 100)
	ctx, stop := context.WithCancel(t.Context())
	var listener sync.WaitGroup
	defer listener.Wait()
	defer stop()
	listener.Go(func() {
		catalog.ListenWithPatience(ctx, pool, "news", time.Second, func() { began <- struct{}{} }, func(string) {})
	})
	<-began

	var pid int
	err := pool.QueryRow(ctx, "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND query LIKE 'LISTEN%'").Scan(&pid)
	if err != nil {
		t.Fatal(err)
	}
	if err := syscall.Kill(pid, syscall.SIGSTOP); err != nil {
		t.Fatal(err)
	}
	defer func() { _ = syscall.Kill(pid, syscall.SIGCONT) }()
	select {
	case <-began:
	case <-time.After(time.Minute):
		t.Fatal("the listener stayed on its silent connection")
	}
}
