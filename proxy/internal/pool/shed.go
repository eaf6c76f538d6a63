package pool

import (
	"maps"
	"slices"
	"time"
)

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
