package pool

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"time"
)

const (
	// A project may have up to this many times the places that are still free. Alone
	// it gets four fifths, and however many are greedy, some are left.
	shareFactor = 4

	// One place in this many is kept for projects that have none.
	newcomerShare = 20

	// feedInterval is how often pools that were refused a place are served again.
	feedInterval = 10 * time.Millisecond

	// maxReclaimed is how many idle backends one such pass may close.
	maxReclaimed = 16
)

// Budget is the number of backends that all pools of a cluster may have together.
// Nothing can take a backend from a session, so fairness comes from keeping room
// free: the fuller the cluster, the less a project may add. The zero Budget has no places.
type Budget struct {
	feeder sync.WaitGroup

	mu        sync.Mutex
	size      int
	used      int
	byProject map[string]int
	pools     map[*Pool]struct{}
	hungry    map[*Pool]struct{}
	feeding   bool
	shedding  bool // pools may have a surplus
}

// Resize sets the number of places. Only Shed closes backends for it.
func (b *Budget) Resize(size int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.size = size
}

// Size returns the number of places.
func (b *Budget) Size() int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.size
}

// Used returns the number of places that are taken.
func (b *Budget) Used() int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.used
}

// Wait returns when the budget has no goroutine, which is soon after no client waits.
func (b *Budget) Wait() { b.feeder.Wait() }

func (b *Budget) add(p *Pool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.pools == nil {
		b.pools, b.hungry, b.byProject = map[*Pool]struct{}{}, map[*Pool]struct{}{}, map[string]int{}
	}
	b.pools[p] = struct{}{}
}

func (b *Budget) remove(p *Pool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	delete(b.pools, p)
}

// take gives the pool a place, or else sees to it that the pool is asked to try again.
func (b *Budget) take(p *Pool) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	free, held := b.size-b.used, b.byProject[p.project]
	if free > 0 && (held == 0 || held < shareFactor*free && free > b.size/newcomerShare) {
		b.used++
		b.byProject[p.project]++
		return true
	}
	b.hungry[p] = struct{}{}
	if !b.feeding {
		b.feeding = true
		b.feeder.Go(b.feed)
	}
	return false
}

func (b *Budget) give(project string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.used--
	b.uncount(project)
}

// move passes a place from one project to another, whatever its share.
func (b *Budget) move(from, to string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.byProject[to]++
	b.uncount(from)
}

// uncount takes one place off a project. The caller holds mu.
func (b *Budget) uncount(project string) {
	if b.byProject[project]--; b.byProject[project] == 0 {
		delete(b.byProject, project)
	}
}

// feed finds places for clients that wait, until none does.
func (b *Budget) feed() {
	for {
		time.Sleep(feedInterval)
		hungry, all := b.takeHungry()
		if len(hungry) == 0 {
			return
		}
		wanted, reclaimed := 0, false
		hungry = slices.DeleteFunc(hungry, func(p *Pool) bool {
			more := p.retry()
			wanted += more
			return more == 0
		})
		var closing sync.WaitGroup
		for range min(wanted, maxReclaimed) {
			if closeOne := oldestIdle(all); closeOne != nil {
				closing.Go(closeOne)
				reclaimed = true
			}
		}
		if closing.Wait(); !reclaimed && len(hungry) > 0 {
			b.evenOut(hungry, all)
		}
	}
}

// takeHungry returns the hungry pools, those of the projects with the fewest backends first, and all pools.
func (b *Budget) takeHungry() (hungry, all []*Pool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	hungry = slices.SortedFunc(maps.Keys(b.hungry), func(x, y *Pool) int {
		return cmp.Compare(b.byProject[x.project], b.byProject[y.project])
	})
	clear(b.hungry)
	b.feeding = len(hungry) > 0
	return hungry, slices.Collect(maps.Keys(b.pools))
}

// retry asks the budget again, and returns how many more backends the pool could use.
func (p *Pool) retry() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.hungry = false
	if p.dispatch(); !p.hungry {
		return 0
	}
	return min(p.waiters.length, p.size-p.held)
}

// oldestIdle takes out the backend that has been idle longest, and returns what
// closes it. One that is only between two transactions is left alone.
func oldestIdle(pools []*Pool) (closeIt func()) {
	var owner *Pool
	oldest := time.Now().Add(-feedInterval)
	for _, p := range pools {
		p.mu.Lock()
		if len(p.idle) > 0 && p.idle[0].since.Before(oldest) {
			owner, oldest = p, p.idle[0].since
		}
		p.mu.Unlock()
	}
	if owner == nil {
		return nil
	}
	owner.mu.Lock()
	defer owner.mu.Unlock()
	if len(owner.idle) == 0 {
		return nil
	}
	conn := owner.takeIdle(0)
	return func() { owner.close(conn) }
}
