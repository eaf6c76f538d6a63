package host

import (
	"context"
	"slices"
	"time"

	"axiomdb/internal/catalog/servers"
	"axiomdb/internal/pulse"
)

const memoryPoll = 100 * time.Millisecond

// Memory returns the budget, and how much of it is in use or reserved, in bytes.
func (h *Host) Memory() (budget, spent int64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.config.Memory, h.spent()
}

// spent includes each main that never sleeps, whether or not it runs. The caller holds mu.
func (h *Host) spent() int64 {
	spent := h.charged
	for _, s := range h.servers {
		if s.isReserved() && s.instance == nil && (s.change == nil || !s.change.isStart) {
			spent += h.main.memory
		}
	}
	return spent
}

// isReserved is false for a child that never sleeps, or one project's previews could keep all others from waking.
func (s *server) isReserved() bool {
	return s.record.Current != nil && s.policy != nil && s.policy.Main && s.sleepAfter() == 0
}

func (h *Host) charge(bytes int64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.charged += bytes
}

// tryCharge fails if the budget has no room.
func (h *Host) tryCharge(bytes int64) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	fits := h.spent()+bytes <= h.config.Memory
	if fits {
		h.charged += bytes
	}
	return fits
}

// reserve charges the budget for a start, once idle servers have made room.
func (h *Host) reserve(ctx context.Context, wanted size) error {
	ctx, cancel := context.WithTimeout(ctx, servers.MemoryWait)
	defer cancel()
	if h.admission.Acquire(ctx, 1) != nil {
		return servers.ErrNoMemory
	}
	defer h.admission.Release(1)
	for !h.tryCharge(wanted.memory) {
		if !h.sleepOne(ctx) && pulse.Sleep(ctx, memoryPoll) != nil {
			return servers.ErrNoMemory
		}
	}
	return nil
}

// overdraw is reserve for the servers that jobs start, which are few. Waiting could
// deadlock them with the sources that they hold, so they go ahead if none can make room.
func (h *Host) overdraw(ctx context.Context, wanted size) {
	for !h.tryCharge(wanted.memory) {
		if !h.sleepOne(ctx) {
			h.charge(wanted.memory)
			return
		}
	}
}

// Shed puts idle servers to sleep until the budget holds.
func (h *Host) Shed(ctx context.Context) {
	for !h.tryCharge(0) && h.sleepOne(ctx) {
	}
}

// sleepOne puts the least recently used server without clients to sleep.
func (h *Host) sleepOne(ctx context.Context) bool {
	type candidate struct {
		server   *server
		instance *Instance
		usedAt   time.Time
	}
	var candidates []candidate
	h.mu.Lock()
	for _, s := range h.servers {
		if s.instance != nil && s.isFree(s.instance) {
			candidates = append(candidates, candidate{s, s.instance, s.usedAt})
		}
	}
	h.mu.Unlock()
	slices.SortFunc(candidates, func(a, b candidate) int { return a.usedAt.Compare(b.usedAt) })
	return slices.ContainsFunc(candidates, func(c candidate) bool { return ctx.Err() == nil && c.server.sleepIfUnused(c.instance, 0) })
}
