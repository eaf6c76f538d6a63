package tenant

import (
	"context"
	"sync"
	"time"
)

// These connections bypass the gateway and its budget, so they have one of their own.
const (
	MaxConnections     = 16
	MaxRoleConnections = 4

	slotTimeout = 10 * time.Second
)

// slots keep a quarter of each limit from child branches, so that main is still served.
type slots struct {
	mu            sync.Mutex
	all, children tally
	freed         chan struct{} // closed and replaced at each release
}

type tally struct {
	total  int
	byRole map[string]int
}

func (t *tally) add(role string, count int) {
	t.total += count
	if t.byRole[role] += count; t.byRole[role] == 0 {
		delete(t.byRole, role)
	}
}

// holds reports whether either limit is used to this many quarters.
func (t *tally) holds(role string, quarters int) bool {
	return t.total >= MaxConnections*quarters/4 || t.byRole[role] >= MaxRoleConnections*quarters/4
}

func newSlots() *slots {
	return &slots{all: tally{byRole: map[string]int{}}, children: tally{byRole: map[string]int{}}, freed: make(chan struct{})}
}

func (s *slots) acquire(ctx context.Context, role string, onMain bool) (release func(), err error) {
	ctx, cancel := context.WithTimeoutCause(ctx, slotTimeout, ErrCrowded)
	defer cancel()
	for {
		taken, freed := s.take(role, onMain)
		if taken {
			return func() { s.release(role, onMain) }, nil
		}
		select {
		case <-freed:
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}

func (s *slots) take(role string, onMain bool) (taken bool, freed <-chan struct{}) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.all.holds(role, 4) || !onMain && s.children.holds(role, 3) {
		return false, s.freed
	}
	if s.all.add(role, 1); !onMain {
		s.children.add(role, 1)
	}
	return true, nil
}

func (s *slots) release(role string, onMain bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.all.add(role, -1); !onMain {
		s.children.add(role, -1)
	}
	close(s.freed)
	s.freed = make(chan struct{})
}
