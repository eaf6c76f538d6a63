package ratelimit

import (
	"sync"

	"axiomdb/control/internal/fault"
)

// Concurrency bounds one kind of lengthy call in this process, so that no project can take all the slots.
// A project's child branches together have slots apart from main's, and all children leave a quarter free.
type Concurrency struct {
	of                string // the calls, in the plural
	most, mostForEach int

	mu       sync.Mutex
	taken    int
	children int // of those taken
	byOwner  map[slotOwner]int
}

type slotOwner struct {
	projectID string
	children  bool
}

// NewConcurrency names the calls in its refusals with of, a plural.
func NewConcurrency(of string, most, mostForEach int) *Concurrency {
	return &Concurrency{of: of, most: most, mostForEach: mostForEach, byOwner: map[slotOwner]int{}}
}

// Acquire takes a slot or refuses at once. release may be called more than once.
func (p *Concurrency) Acquire(projectID string, forChild bool) (release func(), err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	who := slotOwner{projectID, forChild}
	switch own := p.byOwner[who]; {
	case own >= p.mostForEach:
		return nil, fault.New(fault.RateLimited, "this project has %d %s under way, which is the most: try again when one has finished", own, p.of).
			Beyond(float64(p.mostForEach), float64(own))
	case forChild && p.children >= p.most-p.most/4:
		return nil, fault.New(fault.RateLimited, "this server has %d %s of child branches under way, which is the most: try again in a moment", p.children, p.of).
			Beyond(float64(p.most-p.most/4), float64(p.children))
	case p.taken >= p.most:
		return nil, fault.New(fault.RateLimited, "this server has %d %s under way, which is the most: try again in a moment", p.taken, p.of).
			Beyond(float64(p.most), float64(p.taken))
	}
	p.count(who, 1)
	return sync.OnceFunc(func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.count(who, -1)
	}), nil
}

// count is for the holder of mu.
func (p *Concurrency) count(who slotOwner, slots int) {
	p.taken += slots
	if who.children {
		p.children += slots
	}
	if p.byOwner[who] += slots; p.byOwner[who] == 0 {
		delete(p.byOwner, who)
	}
}
