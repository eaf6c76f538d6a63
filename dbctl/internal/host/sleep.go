package host

import (
	"context"
	"sync"
	"time"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/internal/pg/pgclone"
	"axiomdb/internal/pulse"
)

const (
	shortestLook, longestLook = 150 * time.Millisecond, 5 * time.Second
	lookTimeout               = 10 * time.Second

	// loginTime is how long a server stays for someone who has reached it and may not show as a session yet.
	loginTime = 500 * time.Millisecond
)

// sleepAfter is 0 for never. The caller holds Host.mu.
func (s *server) sleepAfter() time.Duration {
	if s.policy == nil || s.record.Current != nil && s.record.Current.Preloads.hasJobs() {
		return 0
	}
	return s.policy.SleepAfter
}

// watch looks after an instance until it stops.
func (s *server) watch(i *Instance) {
	h := s.host
	for {
		h.mu.Lock()
		after, unused, reserved := s.sleepAfter(), time.Since(s.usedAt), s.isReserved()
		h.mu.Unlock()
		if reserved { // The guard's transaction would keep any other from sleeping.
			s.guardLockTable(i)
			if i.IsStopped() {
				return
			}
			continue
		}
		var look <-chan time.Time
		if after > 0 && unused >= after { // It is only held, or its looks fail.
			look = time.After(shortestLook)
		} else if after > 0 {
			look = pulse.After(min(max(after/4, shortestLook), longestLook))
		}
		select {
		case <-i.life.Done():
			return
		case <-s.recheck:
		case <-look:
			s.sleepIfUnused(i, after)
		}
	}
}

// guardLockTable returns when the instance stops or the policy changes.
func (s *server) guardLockTable(i *Instance) {
	ctx, cancel := context.WithCancel(i.life)
	var guard sync.WaitGroup
	defer guard.Wait()
	defer cancel()
	guard.Go(func() {
		for more := true; more; more = pulse.Sleep(ctx, time.Second) == nil {
			if admin, err := i.Admin(ctx); err == nil {
				_ = admin.GuardLockTable(ctx, func(holder cluster.LockHolder) { holder.LogEnded(s.host.config.Logger) }) // It is begun anew.
			}
		}
	})
	s.recheck.Await(ctx)
}

// isFree reports whether nobody is known to need the instance. The caller holds Host.mu.
func (s *server) isFree(i *Instance) bool {
	return s.instance == i && s.change == nil && s.holds == 0 && time.Since(s.heldAt) >= loginTime && !s.isReserved() && !i.disk.IsBusy()
}

// sleepIfUnused stops an instance that has had no client for so long, and reports whether it did.
func (s *server) sleepIfUnused(i *Instance, after time.Duration) bool {
	h := s.host
	ctx, cancel := context.WithTimeout(i.life, lookTimeout)
	defer cancel()
	if !s.lookUnused(ctx, i, after) {
		return false
	}
	h.mu.Lock()
	usedAt, sampled := s.usedAt, s.sampledAt.Equal(s.usedAt)
	s.sampledAt = usedAt
	h.mu.Unlock()
	if !sampled && h.config.BeforeSleep != nil {
		sampleCtx, cancel := context.WithTimeout(ctx, lookTimeout/2)
		h.config.BeforeSleep(sampleCtx, s.id)
		cancel()
	}
	admin, err := i.Admin(ctx)
	h.mu.Lock()
	if err != nil || !s.isFree(i) || !s.usedAt.Equal(usedAt) {
		h.mu.Unlock()
		return false
	}
	s.change = &change{done: make(chan struct{})}
	h.mu.Unlock()
	defer s.endChange()
	stopped, err := admin.IfVacant(ctx, func() {
		err := s.stop(h.patience)
		if err == nil {
			err = pgclone.TrimWAL(h.life, i.Tools(), i.DataDir())
		}
		if err != nil && h.life.Err() == nil {
			h.config.Logger.Warn("a branch's server did not go to sleep in order", "server_id", s.id, "error", err)
		}
	})
	if err != nil {
		h.config.Logger.Debug("a branch's server stays awake", "server_id", s.id, "error", err)
	}
	return stopped
}

// lookUnused counts from the first look that finds the clients gone, since they may have worked until then.
func (s *server) lookUnused(ctx context.Context, i *Instance, after time.Duration) bool {
	h := s.host
	h.mu.Lock()
	free, heldAt := s.isFree(i), s.heldAt
	h.mu.Unlock()
	if !free {
		return false
	}
	hasClients := true
	if admin, err := i.Admin(ctx); err == nil {
		found, err := admin.HasClients(ctx)
		hasClients = found || err != nil // A server that does not answer may have any.
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if !s.heldAt.Equal(heldAt) {
		return false
	}
	if hasClients || s.inUse {
		s.usedAt = time.Now()
	}
	s.inUse = hasClients
	return !hasClients && time.Since(s.usedAt) >= after
}

// Wakes returns how often a server has been started, other than with new content.
func (h *Host) Wakes() int64 {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.wakes
}

// StartWaiting starts the servers that never sleep and do not run: first the mains, and
// when those are up the children. No other server sleeps for the sake of those.
func (h *Host) StartWaiting(ctx context.Context) {
	const retryPause = 10 * time.Second
	for _, mains := range []bool{true, false} {
		var starts []*change
		h.mu.Lock()
		room := h.config.Memory - h.spent()
		for _, s := range h.servers {
			if s.record.Current == nil || s.policy == nil || s.policy.Main != mains || s.sleepAfter() > 0 || s.instance != nil || h.life.Err() != nil {
				continue
			}
			if room -= h.sizeOf(*s.policy).memory; s.change == nil && time.Since(s.failedAt) > retryPause && (mains || room >= 0) {
				s.beginStart()
			}
			if s.change != nil && mains {
				starts = append(starts, s.change)
			}
		}
		h.mu.Unlock()
		for _, start := range starts {
			select {
			case <-ctx.Done():
				return
			case <-start.done:
			}
		}
	}
}

// Sleep stops a server now, even one that has clients or never sleeps.
func (h *Host) Sleep(ctx context.Context, serverID string) error {
	s := h.find(serverID)
	if s == nil {
		return nil
	}
	return s.exclusively(ctx, nil, func() error { return s.stop(ctx) })
}
