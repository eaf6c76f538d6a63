package proxy

import (
	"maps"
	"sync"
	"time"

	"axiomdb/proxy/internal/pool"
)

// budgets holds this gateway's share of each server's backends.
type budgets struct {
	peers Peers

	mu       sync.Mutex
	byServer map[string]*budget
}

type budget struct {
	pool.Budget
	whole int // what all gateways may have together; guarded by budgets.mu
}

// newPool returns a pool within the server's budget.
func (bs *budgets) newPool(server *Server, party pool.Party, waitLimit time.Duration) *pool.Pool {
	bs.mu.Lock()
	defer bs.mu.Unlock()
	b := bs.byServer[server.ID]
	if b == nil {
		b = &budget{whole: server.MaxBackends}
		bs.byServer[server.ID] = b
		bs.resize(b)
	}
	return pool.New(&b.Budget, party, waitLimit)
}

// follow gives the server's budget, if it has one, the size that the server now allows.
func (bs *budgets) follow(server *Server) {
	bs.mu.Lock()
	defer bs.mu.Unlock()
	if b := bs.byServer[server.ID]; b != nil {
		b.whole = server.MaxBackends
		bs.resize(b)
	}
}

// resize leaves a gateway one backend, however many share the server. The caller holds mu.
func (bs *budgets) resize(b *budget) { b.Resize(max(b.whole/bs.peers.Count(), min(b.whole, 1))) }

// divide follows the number of peers, and returns functions that close the idle backends beyond the shares.
func (bs *budgets) divide() (closers []func()) {
	for _, b := range bs.all() {
		bs.mu.Lock()
		bs.resize(b)
		bs.mu.Unlock()
		closers = append(closers, b.Shed()...)
	}
	return closers
}

// keepOnly drops the budgets of other servers, once their pools have gone.
func (bs *budgets) keepOnly(servers map[string]bool) {
	bs.mu.Lock()
	defer bs.mu.Unlock()
	maps.DeleteFunc(bs.byServer, func(id string, b *budget) bool { return !servers[id] && b.Unused() })
}

func (bs *budgets) all() map[string]*budget {
	bs.mu.Lock()
	defer bs.mu.Unlock()
	return maps.Clone(bs.byServer)
}

func (bs *budgets) wait() {
	for _, b := range bs.all() {
		b.Wait()
	}
}
