package pool

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"time"
)

const (
	// A party may have up to this many times the slots that are still free. Alone
	// it gets four fifths, and however many are greedy, some are left.
	shareFactor = 4

	// One slot in this many is kept for parties that have none.
	newcomerShare = 20

	// One slot in this many is kept from secondary parties, whichever projects they belong to.
	primaryShare = 3

	// rebalanceInterval is how often pools that were refused a slot are served again.
	rebalanceInterval = 10 * time.Millisecond

	// maxReclaimed is how many idle backends one such pass may close.
	maxReclaimed = 16
)

// Party is who has a share of a Budget. On a cluster that is a project's main branch, or all its child
// branches together. On a dedicated server it is the project's three roles together, or one added role.
type Party struct {
	Project, Role string
	Secondary     bool // child branches, or an added role
	Alone         bool // the server is dedicated to it, so nothing is kept for others
}

// Budget is the number of backends that all pools of a server may have together.
// Nothing can take a backend from a session, so fairness comes from keeping room
// free: the fuller the server, the less a party may add. The zero Budget has no slots.
type Budget struct {
	background sync.WaitGroup

	mu          sync.Mutex
	size        int
	used        int
	secondary   int // of the used slots, those of secondary parties
	byParty     map[Party]int
	pools       map[*Pool]struct{}
	starved     map[*Pool]struct{}
	rebalancing bool
	shedding    bool // pools may have a surplus
}

// Resize sets the number of slots. Only Shed closes backends for it.
func (b *Budget) Resize(size int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.size = size
}

// Size returns the number of slots.
func (b *Budget) Size() int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.size
}

// Used returns the number of slots that are taken.
func (b *Budget) Used() int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.used
}

// Unused reports whether the budget has neither a pool nor a goroutine that looks for slots.
func (b *Budget) Unused() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return len(b.pools) == 0 && !b.rebalancing
}

// Wait returns when the budget has no goroutine, which is soon after no client waits.
func (b *Budget) Wait() { b.background.Wait() }

func (b *Budget) add(p *Pool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.pools == nil {
		b.pools, b.starved, b.byParty = map[*Pool]struct{}{}, map[*Pool]struct{}{}, map[Party]int{}
	}
	b.pools[p] = struct{}{}
}

func (b *Budget) remove(p *Pool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	delete(b.pools, p)
}

// take gives the pool a slot, or else sees to it that the pool is asked to try again.
func (b *Budget) take(p *Pool) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	free, held := b.size-b.used, b.byParty[p.party]
	room := free
	if p.party.Secondary {
		room = min(free, b.size-b.size/primaryShare-b.secondary)
	}
	if p.party.Alone && free > 0 || room > 0 && (held == 0 || held < shareFactor*room && free > b.size/newcomerShare) {
		b.count(p.party, 1)
		return true
	}
	b.starved[p] = struct{}{}
	if !b.rebalancing {
		b.rebalancing = true
		b.background.Go(b.rebalance)
	}
	return false
}

func (b *Budget) give(party Party) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.count(party, -1)
}

// move passes a slot from one party to another, whatever its share.
func (b *Budget) move(from, to Party) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.count(to, 1)
	b.count(from, -1)
}

// count adds slots to a party, or takes them off. The caller holds mu.
func (b *Budget) count(party Party, slots int) {
	b.used += slots
	if party.Secondary {
		b.secondary += slots
	}
	if b.byParty[party] += slots; b.byParty[party] == 0 {
		delete(b.byParty, party)
	}
}

// rebalance finds slots for clients that wait, until none does.
func (b *Budget) rebalance() {
	for {
		time.Sleep(rebalanceInterval)
		starved, all := b.takeStarved()
		if len(starved) == 0 {
			return
		}
		wanted, reclaimed := 0, false
		starved = slices.DeleteFunc(starved, func(p *Pool) bool {
			more := p.retry()
			wanted += more
			return more == 0
		})
		starved, all = b.sparePrimaries(starved, all)
		var closing sync.WaitGroup
		for range min(wanted, maxReclaimed) {
			if closeOne := oldestIdle(all); closeOne != nil {
				closing.Go(closeOne)
				reclaimed = true
			}
		}
		if closing.Wait(); !reclaimed && len(starved) > 0 {
			b.evenOut(starved, all)
		}
	}
}

// sparePrimaries narrows the pools that get and give slots, so that the other parties lose
// none to secondary ones while they hold no more than what is kept for them.
func (b *Budget) sparePrimaries(starved, all []*Pool) (takers, givers []*Pool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	isSecondary := func(p *Pool) bool { return p.party.Secondary }
	isPrimary := func(p *Pool) bool { return !p.party.Secondary }
	switch {
	case b.used-b.secondary > b.size/primaryShare:
		return starved, all
	case slices.ContainsFunc(starved, isPrimary):
		return slices.DeleteFunc(starved, isSecondary), all
	default:
		return starved, slices.DeleteFunc(all, isPrimary)
	}
}

// takeStarved returns the starved pools, those of the parties with the fewest backends first, and all pools.
func (b *Budget) takeStarved() (starved, all []*Pool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	starved = slices.SortedFunc(maps.Keys(b.starved), func(x, y *Pool) int {
		return cmp.Compare(b.byParty[x.party], b.byParty[y.party])
	})
	clear(b.starved)
	b.rebalancing = len(starved) > 0
	return starved, slices.Collect(maps.Keys(b.pools))
}

// retry asks the budget again, and returns how many more backends the pool could use.
func (p *Pool) retry() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.starved = false
	if p.dispatch(); !p.starved || p.waiters.length == 0 {
		return 0
	}
	return max(1, min(p.waiters.length, p.size-p.held-len(p.idle)))
}

// oldestIdle takes out the backend that has been idle longest, and returns what
// closes it. One that is only between two transactions is left alone.
func oldestIdle(pools []*Pool) (closeIt func()) {
	var owner *Pool
	oldest := time.Now().Add(-rebalanceInterval)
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
