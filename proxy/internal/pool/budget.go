package pool

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"time"
)

const (
	// A party may have up to this many times the places that are still free. Alone
	// it gets four fifths, and however many are greedy, some are left.
	shareFactor = 4

	// One place in this many is kept for parties that have none.
	newcomerShare = 20

	// One place in this many is kept from child branches, whichever projects they belong to.
	mainShare = 3

	// feedInterval is how often pools that were refused a place are served again.
	feedInterval = 10 * time.Millisecond

	// maxReclaimed is how many idle backends one such pass may close.
	maxReclaimed = 16
)

// Party is who has a share of a Budget: a project's main branch, or all its child branches together.
type Party struct {
	Project  string
	Children bool
}

// Budget is the number of backends that all pools of a cluster may have together.
// Nothing can take a backend from a session, so fairness comes from keeping room
// free: the fuller the cluster, the less a party may add. The zero Budget has no places.
type Budget struct {
	feeder sync.WaitGroup

	mu       sync.Mutex
	size     int
	used     int
	children int // of the used places, those of child branches
	byParty  map[Party]int
	pools    map[*Pool]struct{}
	hungry   map[*Pool]struct{}
	feeding  bool
	shedding bool // pools may have a surplus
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
		b.pools, b.hungry, b.byParty = map[*Pool]struct{}{}, map[*Pool]struct{}{}, map[Party]int{}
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
	free, held := b.size-b.used, b.byParty[p.party]
	room := free
	if p.party.Children {
		room = min(free, b.size-b.size/mainShare-b.children)
	}
	if room > 0 && (held == 0 || held < shareFactor*room && free > b.size/newcomerShare) {
		b.count(p.party, 1)
		return true
	}
	b.hungry[p] = struct{}{}
	if !b.feeding {
		b.feeding = true
		b.feeder.Go(b.feed)
	}
	return false
}

func (b *Budget) give(party Party) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.count(party, -1)
}

// move passes a place from one party to another, whatever its share.
func (b *Budget) move(from, to Party) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.count(to, 1)
	b.count(from, -1)
}

// count adds places to a party, or takes them off. The caller holds mu.
func (b *Budget) count(party Party, places int) {
	b.used += places
	if party.Children {
		b.children += places
	}
	if b.byParty[party] += places; b.byParty[party] == 0 {
		delete(b.byParty, party)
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
		hungry, all = b.spareMains(hungry, all)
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

// spareMains narrows the pools that get and give places, so that main branches lose
// none to child branches while they hold no more than what is kept for them.
func (b *Budget) spareMains(hungry, all []*Pool) (takers, givers []*Pool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	isChild := func(p *Pool) bool { return p.party.Children }
	isMain := func(p *Pool) bool { return !p.party.Children }
	switch {
	case b.used-b.children > b.size/mainShare:
		return hungry, all
	case slices.ContainsFunc(hungry, isMain):
		return slices.DeleteFunc(hungry, isChild), all
	default:
		return hungry, slices.DeleteFunc(all, isMain)
	}
}

// takeHungry returns the hungry pools, those of the parties with the fewest backends first, and all pools.
func (b *Budget) takeHungry() (hungry, all []*Pool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	hungry = slices.SortedFunc(maps.Keys(b.hungry), func(x, y *Pool) int {
		return cmp.Compare(b.byParty[x.party], b.byParty[y.party])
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
	if p.dispatch(); !p.hungry || p.waiters.length == 0 {
		return 0
	}
	return max(1, min(p.waiters.length, p.size-p.held-len(p.idle)))
}

// oldestIdle takes out the backend that has been idle longest, and returns what
// closes it. One that is only between two transactions is left alone.
func oldestIdle(pools []*Pool) (closeIt func()) {
	var owner *Pool
	oldest := time.Now().Add(-feedInterval)
	for _, p := range pools {
		p.mu.Lock()
		if i := p.oldestSpare(); i >= 0 && p.idle[i].since.Before(oldest) {
			owner, oldest = p, p.idle[i].since
		}
		p.mu.Unlock()
	}
	if owner == nil {
		return nil
	}
	owner.mu.Lock()
	defer owner.mu.Unlock()
	i := owner.oldestSpare()
	if i < 0 {
		return nil
	}
	conn := owner.takeIdle(i)
	return func() { owner.close(conn) }
}
