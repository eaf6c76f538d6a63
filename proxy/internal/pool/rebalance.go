package pool

import (
	"maps"
	"slices"
	"time"

	"axiomdb/proxy/internal/backend"
)

// turnoverTime tells a pool whose backends keep coming back from one whose are held for good.
const turnoverTime = time.Second

// evenOut is for when no backend is idle. A busy pool passes each one straight to its
// next client, so it is told to give one up to a pool that has fewer: the largest
// party to a smaller one, or else a pool to a smaller one of its own party.
func (b *Budget) evenOut(starved, all []*Pool) {
	b.mu.Lock()
	byParty := maps.Clone(b.byParty)
	b.mu.Unlock()
	held := make(map[*Pool]int, len(all))
	var busy []*Pool
	for _, p := range all {
		p.mu.Lock()
		if held[p] = p.held + len(p.idle); held[p] > 0 && time.Since(p.lastKept) < turnoverTime {
			busy = append(busy, p)
		}
		p.mu.Unlock()
	}

	for _, recipient := range starved {
		var donor *Pool
		widest := 1 // With a gap of one, the two would only trade slots.
		if byParty[recipient.party] == 0 {
			widest = 0 // With more parties than slots, that is how each gets a turn.
		}
		for _, p := range busy {
			gap := byParty[p.party] - byParty[recipient.party]
			if p.party == recipient.party {
				gap = held[p] - held[recipient]
			}
			if gap > widest {
				donor, widest = p, gap
			}
		}
		if donor != nil {
			donor.mu.Lock()
			donor.yieldTo = recipient
			donor.mu.Unlock()
			return
		}
	}
}

// handOver closes a held backend, and moves its slot in the budget to recipient.
func (p *Pool) handOver(conn *backend.Conn, recipient *Pool) {
	conn.Close()
	p.mu.Lock()
	delete(p.open, conn)
	p.held--
	p.budget.move(p.party, recipient.party)
	p.dispatch()
	p.mu.Unlock()

	recipient.mu.Lock()
	defer recipient.mu.Unlock()
	recipient.granted, recipient.starved = true, false
	if recipient.dispatch(); recipient.granted {
		recipient.granted = false
		recipient.budget.give(recipient.party)
	}
}

// Shed brings a budget that has shrunk down to its size, over repeated calls. It takes
// out idle backends, and tells busy pools to close some as they come back. No client
// loses one. The caller must run each function, which closes a backend.
func (b *Budget) Shed() (closers []func()) {
	b.mu.Lock()
	excess := b.used - b.size
	var all []*Pool
	if excess > 0 || b.shedding {
		all = slices.Collect(maps.Keys(b.pools))
	}
	b.shedding = excess > 0
	b.mu.Unlock()

	for ; excess > 0; excess-- {
		closeOne := oldestIdle(all)
		if closeOne == nil {
			break
		}
		closers = append(closers, closeOne)
	}
	surplus := takeFromLargest(all, excess)
	for i, p := range all {
		p.mu.Lock()
		p.surplus = surplus[i]
		p.mu.Unlock()
	}
	return closers
}

// takeFromLargest spreads count over the pools whose backends keep coming back.
func takeFromLargest(pools []*Pool, count int) (taken []int) {
	left, taken := make([]int, len(pools)), make([]int, len(pools))
	for i, p := range pools {
		p.mu.Lock()
		if time.Since(p.lastKept) < turnoverTime {
			left[i] = p.held + len(p.idle)
		}
		p.mu.Unlock()
	}
	for ; count > 0 && len(pools) > 0 && slices.Max(left) > 0; count-- {
		largest := slices.Index(left, slices.Max(left))
		left[largest]--
		taken[largest]++
	}
	return taken
}
