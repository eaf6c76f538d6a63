package proxy

import (
	"reflect"
	"slices"
	"sync"
	"time"
)

// SetGrace must come before the shutdown.
func (g *Gateway) SetGrace(d time.Duration) { g.grace = grace{login: d, newcomer: d} }

// LockAllThatPoolsShare takes the locks of the gateway, of its projects and of its servers.
func (g *Gateway) LockAllThatPoolsShare() (unlock func()) {
	lockOf := func(owner any) *sync.Mutex {
		return (*sync.Mutex)(reflect.ValueOf(owner).Elem().FieldByName("mu").Addr().UnsafePointer())
	}
	locks := []*sync.Mutex{&g.tenants.mu}
	for _, t := range g.tenants.all() {
		locks = append(locks, &t.mu)
	}
	locks = append(locks, &g.cancelKeys.mu, &g.budgets.mu, lockOf(g.pending), lockOf(&g.throttle))
	for _, budget := range g.budgets.byServer {
		locks = append(locks, lockOf(&budget.Budget))
	}
	for _, lock := range locks {
		lock.Lock()
	}
	return func() {
		for _, lock := range slices.Backward(locks) {
			lock.Unlock()
		}
	}
}

// LoginsUnderWay counts the clients that have proved a password and have no session yet.
func (g *Gateway) LoginsUnderWay() (count int) {
	for _, t := range g.tenants.all() {
		t.mu.Lock()
		count += len(t.arriving)
		t.mu.Unlock()
	}
	return count
}
