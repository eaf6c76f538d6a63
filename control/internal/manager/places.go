package manager

import (
	"sync"

	"axiomdb/control/internal/fault"
)

// places bound one kind of lengthy call in this process, so that no project can take them all.
type places struct {
	of                string // the calls, in the plural
	most, mostForEach int

	mu        sync.Mutex
	taken     int
	byProject map[string]int
}

func newPlaces(of string, most, mostForEach int) *places {
	return &places{of: of, most: most, mostForEach: mostForEach, byProject: map[string]int{}}
}

// enter takes a place or refuses at once. leave may be called more than once.
func (p *places) enter(projectID string) (leave func(), err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch own := p.byProject[projectID]; {
	case own >= p.mostForEach:
		return nil, fault.New(fault.RateLimited, "this project has %d %s under way, which is the most: try again when one has finished", own, p.of).
			Beyond(float64(p.mostForEach), float64(own))
	case p.taken >= p.most:
		return nil, fault.New(fault.RateLimited, "this server has %d %s under way, which is the most: try again in a moment", p.taken, p.of).
			Beyond(float64(p.most), float64(p.taken))
	}
	p.taken++
	p.byProject[projectID]++
	return sync.OnceFunc(func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.taken--
		if p.byProject[projectID]--; p.byProject[projectID] == 0 {
			delete(p.byProject, projectID)
		}
	}), nil
}
