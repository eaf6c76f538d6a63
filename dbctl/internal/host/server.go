package host

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"axiomdb/dbctl/internal/chore"
	"axiomdb/dbctl/internal/cluster"
	"axiomdb/internal/catalog/servers"
	"axiomdb/internal/diskguard"
	"axiomdb/internal/pg/pgtools"
	"axiomdb/internal/pg/postmaster"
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
	content, policy := *s.record.Current, *s.policy
	h.tasks.Go(func() {
		h.changed()
		instance, err := s.start(content, policy)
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

func (s *server) start(content Content, policy Policy) (*Instance, error) {
	h := s.host
	if err := h.reserve(h.life, h.sizeOf(policy), s); err != nil {
		return nil, err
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

// Instance is a server's content while it runs.
type Instance struct {
	*postmaster.Server
	host   *Host
	memory int64
	disk   *diskguard.Server // runs only once clients can reach it; jobs watch the disk for their drafts

	life context.Context // ends when it is stopped
	end  context.CancelFunc

	mu    sync.Mutex
	admin *cluster.Cluster
}

// launch starts content whose memory has been reserved, and gives that back if it fails.
// A quarantined server runs no background worker of any extension.
func (s *server) launch(ctx context.Context, content Content, policy Policy, quarantined bool) (*Instance, error) {
	h, dir := s.host, s.path(content.Folder)
	i := &Instance{host: h, memory: h.sizeOf(policy).memory}
	logger := h.config.Logger.With("server_id", s.id)
	i.disk = h.config.Guard.NewServer(diskguard.Config{
		ReserveFile: h.path(reserveName), Child: !policy.Main, CopyOnWrite: h.copyOnWrite, WALSegment: walSegmentMiB * mebibyte, Logger: logger,
	})
	major, err := postmaster.MajorIn(dir)
	if err == nil && major == 0 { // An empty server must never pass for the branch.
		err = fmt.Errorf("%s is missing", postmaster.DataDirIn(dir))
	}
	if err == nil {
		i.Server, err = postmaster.Start(ctx, postmaster.Config{
			Name: "a branch's server", Dir: dir, FindTools: h.Tools, Password: h.config.Password,
			Options: h.optionsOf(major, content, policy, quarantined), Disposable: h.config.Disposable, Logger: logger,
			BeforeStart: i.disk.Prepare, Tuning: i.disk.Tuning,
		})
	}
	if err != nil {
		h.charge(-i.memory)
		return nil, err
	}
	i.life, i.end = context.WithCancel(h.life)
	return i, nil
}

// Admin returns the superuser's handle, which serves until the instance stops.
func (i *Instance) Admin(ctx context.Context) (_ *cluster.Cluster, err error) {
	i.mu.Lock()
	defer i.mu.Unlock()
	if i.life.Err() != nil {
		return nil, fmt.Errorf("the branch's server %w: it has stopped", cluster.ErrUnusable)
	}
	if i.admin == nil {
		opener := cluster.Opener{FindTools: func(int) (pgtools.Tools, error) { return i.Tools(), nil }}
		i.admin, err = opener.Open(ctx, i.URL("postgres"))
	}
	return i.admin, err
}

// IsStopped reports whether its stop has begun.
func (i *Instance) IsStopped() bool { return i.life.Err() != nil }

// stop may be called once.
func (i *Instance) stop(ctx context.Context) error {
	i.end()
	err := i.Stop(ctx)
	i.host.charge(-i.memory)
	i.host.tasks.Go(func() { // Apart, because the caller may be using one of its connections.
		i.mu.Lock()
		defer i.mu.Unlock()
		if i.admin != nil {
			i.admin.Close()
		}
	})
	return err
}
