package host

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"axiomdb/dbctl/internal/chore"
	"axiomdb/internal/catalog/servers"
)

// server is one branch's. Host.mu guards its fields.
type server struct {
	host *Host
	id   string

	work    *semaphore.Weighted // see Lock
	workers int                 // those that have it or wait for it
	record  Record              // written under work too
	visit   *Instance           // of retired content; guarded by work alone

	policy  *Policy
	recheck chore.Signal // the policy has changed

	instance *Instance // nil unless it runs
	change   *change   // nil unless it is being started, stopped, swapped or cloned at rest
	failure  error     // of the last start
	failedAt time.Time

	holds     int
	heldAt    time.Time // when someone who could wake it last let go
	inUse     bool      // it has had a client since a look last found none
	usedAt    time.Time
	sampledAt time.Time // the usedAt of the last BeforeSleep

	files *restingFiles
}

// change is work during which nobody gets hold of a server.
type change struct {
	done    chan struct{}
	isStart bool
	err     error  // of a start, once done
	giveWay func() // if set, asks the work to end for the sake of someone who needs the server
}

func (s *server) status() Status {
	status := Status{ID: s.id, Record: s.record, State: Sleeping, UsedAt: s.usedAt}
	switch {
	case s.instance != nil && !s.instance.IsDown():
		status.State = Running
	case s.instance != nil || s.failure != nil:
		status.State = Failed
	case s.change != nil && s.change.isStart:
		status.State = Starting
	}
	return status
}

func (s *server) hold(ctx context.Context, wake servers.Wake) (*Instance, func(), error) {
	h := s.host
	for {
		h.mu.Lock()
		switch {
		case s.record.Current == nil || s.policy == nil || h.life.Err() != nil:
			h.mu.Unlock()
			return nil, nil, servers.ErrNotHere
		case s.instance != nil && s.change == nil:
			s.holds++
			instance := s.instance
			h.mu.Unlock()
			return instance, sync.OnceFunc(func() { s.release(wake) }), nil
		case s.instance == nil && wake == servers.NoWake:
			h.mu.Unlock()
			return nil, nil, servers.ErrAsleep
		case s.change == nil && s.failure != nil && time.Since(s.failedAt) < failedStartPause:
			defer h.mu.Unlock()
			return nil, nil, s.failure
		case s.change == nil:
			s.beginStart()
		}
		awaited := s.change
		h.mu.Unlock()
		if awaited.giveWay != nil {
			awaited.giveWay()
		}
		select {
		case <-ctx.Done():
			return nil, nil, ctx.Err()
		case <-awaited.done:
		}
		if awaited.err != nil {
			return nil, nil, awaited.err
		}
	}
}

// failedStartPause keeps a stream of logins from starting a broken server over and over.
const failedStartPause = time.Second

func (s *server) release(wake servers.Wake) {
	s.host.mu.Lock()
	defer s.host.mu.Unlock()
	if s.holds--; wake != servers.NoWake {
		s.heldAt = time.Now()
	}
	if wake == servers.MayWake {
		s.inUse, s.usedAt = true, s.heldAt
	}
}

// beginStart belongs to no caller, since all who wait share it. The caller holds Host.mu.
func (s *server) beginStart() *change {
	h, c := s.host, &change{done: make(chan struct{}), isStart: true}
	s.change = c
	record, policy, reserved := s.record, *s.policy, s.isReserved()
	if reserved {
		h.charged += h.main.memory
	}
	h.tasks.Go(func() {
		h.changed()
		instance, err := s.start(*record.Current, policy, reserved)
		if err == nil && !record.Current.RolesUpgraded {
			s.upgradeRoles(instance, record)
		}
		h.mu.Lock()
		if s.failure = nil; errors.Is(err, servers.ErrFailed) {
			s.failure, s.failedAt = err, time.Now()
		} else if err == nil {
			s.run(instance)
			h.wakes++
		}
		c.err = err
		h.mu.Unlock()
		s.endChange()
	})
	return c
}

func (s *server) start(content Content, policy Policy, reserved bool) (*Instance, error) {
	h := s.host
	if !reserved {
		if err := h.reserve(h.life, h.sizeOf(policy)); err != nil {
			return nil, err
		}
	}
	instance, err := s.launch(h.life, content, policy, false)
	if err != nil && h.life.Err() == nil {
		h.config.Logger.Error("a branch's server does not start", "server_id", s.id, "error", err)
		return nil, fmt.Errorf("%w: %w", servers.ErrFailed, err)
	}
	return instance, err
}

// run makes an instance the one that clients reach. The caller holds Host.mu.
func (s *server) run(instance *Instance) {
	s.instance, s.failure, s.heldAt = instance, nil, time.Now()
	s.host.tasks.Go(func() { s.watch(instance) })
	s.host.tasks.Go(func() { instance.disk.Run(instance.life, instance.Server) })
}

// exclusively runs work as the server's change, once there is no other.
func (s *server) exclusively(ctx context.Context, giveWay func(), work func() error) error {
	for {
		s.host.mu.Lock()
		other := s.change
		if other == nil {
			s.change = &change{done: make(chan struct{}), giveWay: giveWay}
		}
		s.host.mu.Unlock()
		if other == nil {
			defer s.endChange()
			return work()
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-other.done:
		}
	}
}

func (s *server) endChange() {
	s.host.mu.Lock()
	close(s.change.done)
	s.change = nil
	s.host.mu.Unlock()
	s.host.changed()
}

// stop is for the server's change to call. If ctx has ended it skips the checkpoint.
func (s *server) stop(ctx context.Context) error {
	s.host.mu.Lock()
	instance := s.instance
	s.host.mu.Unlock()
	if instance == nil {
		return nil
	}
	err := instance.stop(ctx)
	s.host.mu.Lock()
	defer s.host.mu.Unlock()
	s.instance = nil
	return err
}

// A stop in order waits for every backend, and one in a long computation never answers.
const (
	// keepingStop is for content that is still needed.
	keepingStop = 30 * time.Second
	// discardingStop is enough to tell clients why their sessions end.
	discardingStop = 250 * time.Millisecond
)

// stopWithin is stop for a server that may have clients.
func (s *server) stopWithin(limit time.Duration) error {
	ctx, cancel := context.WithTimeout(s.host.patience, limit)
	defer cancel()
	return s.stop(ctx)
}
