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

type slots struct {
	mu     sync.Mutex
	total  int
	byRole map[string]int
	freed  chan struct{} // closed and replaced at each release
}

func newSlots() *slots {
	return &slots{byRole: make(map[string]int), freed: make(chan struct{})}
}

func (s *slots) acquire(ctx context.Context, role string) (release func(), err error) {
	ctx, cancel := context.WithTimeoutCause(ctx, slotTimeout, ErrCrowded)
	defer cancel()
	for {
		taken, freed := s.take(role)
		if taken {
			return func() { s.release(role) }, nil
		}
		select {
		case <-freed:
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}

func (s *slots) take(role string) (taken bool, freed <-chan struct{}) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.total == MaxConnections || s.byRole[role] == MaxRoleConnections {
		return false, s.freed
	}
	s.total++
	s.byRole[role]++
	return true, nil
}

func (s *slots) release(role string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.total--
	if s.byRole[role]--; s.byRole[role] == 0 {
		delete(s.byRole, role)
	}
	close(s.freed)
	s.freed = make(chan struct{})
}
