package manager

import (
	"sync"

	"axiomdb/control/internal/fault"
)

// places bound one kind of lengthy call in this process, so that no project can take them all.
// A project's child branches together have places apart from main's, and all children leave a quarter free.
type places struct {
	of                string // the calls, in the plural
	most, mostForEach int

	mu       sync.Mutex
	taken    int
	children int // of those taken
	byParty  map[party]int
}

type party struct {
	projectID string
	children  bool
}

func newPlaces(of string, most, mostForEach int) *places {
	return &places{of: of, most: most, mostForEach: mostForEach, byParty: map[party]int{}}
}

// enter takes a place or refuses at once. leave may be called more than once.
func (p *places) enter(projectID string, forChild bool) (leave func(), err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	who := party{projectID, forChild}
	switch own := p.byParty[who]; {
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
func (p *places) count(who party, places int) {
	p.taken += places
	if who.children {
		p.children += places
	}
	if p.byParty[who] += places; p.byParty[who] == 0 {
		delete(p.byParty, who)
	}
}
