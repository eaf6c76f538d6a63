package pool

import (
	"maps"
	"time"

	"axiomdb/proxy/internal/backend"
)

// turnoverTime tells a pool whose backends keep coming back from one whose are held for good.
const turnoverTime = time.Second

// evenOut is for when no backend is idle. A busy pool passes each one straight to its
// next client, so it is told to give one up to a pool that has fewer: the largest
// party to a smaller one, or else a pool to a smaller one of its own party.
func (b *Budget) evenOut(hungry, all []*Pool) {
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

	for _, heir := range hungry {
		var donor *Pool
		widest := 1 // With a gap of one, the two would only trade places.
		for _, p := range busy {
			gap := byParty[p.party] - byParty[heir.party]
			if p.party == heir.party {
				gap = held[p] - held[heir]
			}
			if gap > widest {
				donor, widest = p, gap
			}
		}
		if donor != nil {
			donor.mu.Lock()
			donor.yieldTo = heir
			donor.mu.Unlock()
			return
		}
	}
}

// handOver closes a held backend, and moves its place in the budget to heir.
func (p *Pool) handOver(conn *backend.Conn, heir *Pool) {
	conn.Close()
	p.mu.Lock()
	delete(p.open, conn)
	p.held--
	p.budget.move(p.party, heir.party)
	p.dispatch()
	p.mu.Unlock()

	heir.mu.Lock()
	defer heir.mu.Unlock()
	heir.gift, heir.hungry = true, false
	if heir.dispatch(); heir.gift {
		heir.gift = false
		heir.budget.give(heir.party)
	}
}
