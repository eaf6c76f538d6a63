package proxy

import (
	"maps"
	"sync"

	"axiomdb/proxy/internal/pool"
)

// budgets holds this gateway's share of each cluster's backends.
type budgets struct {
	peers Peers

	mu        sync.Mutex
	byCluster map[string]*pool.Budget
	whole     map[string]int // what all gateways may have together
}

// of returns the cluster's budget, at the size that the cluster now gives.
func (bs *budgets) of(cluster *Cluster) *pool.Budget {
	bs.mu.Lock()
	defer bs.mu.Unlock()
	if bs.byCluster == nil {
		bs.byCluster, bs.whole = map[string]*pool.Budget{}, map[string]int{}
	}
	if bs.byCluster[cluster.ID] == nil {
		bs.byCluster[cluster.ID] = &pool.Budget{}
	}
	bs.whole[cluster.ID] = cluster.MaxBackends
	bs.resize(cluster.ID)
	return bs.byCluster[cluster.ID]
}

// resize leaves a gateway one backend, however many share the cluster. The caller holds mu.
func (bs *budgets) resize(id string) {
	whole := bs.whole[id]
	bs.byCluster[id].Resize(max(whole/bs.peers.Count(), min(whole, 1)))
}

// divide follows the number of peers, and returns functions that close the idle backends beyond the shares.
func (bs *budgets) divide() (closers []func()) {
	for id, budget := range bs.all() {
		bs.mu.Lock()
		bs.resize(id)
		bs.mu.Unlock()
		closers = append(closers, budget.Shed()...)
	}
	return closers
}

func (bs *budgets) all() map[string]*pool.Budget {
	bs.mu.Lock()
	defer bs.mu.Unlock()
	return maps.Clone(bs.byCluster)
}

func (bs *budgets) wait() {
	for _, budget := range bs.all() {
		budget.Wait()
	}
}
