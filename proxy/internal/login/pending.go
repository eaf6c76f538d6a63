package login

import (
	"container/list"
	"context"
	"io"
	"net/netip"
	"sync"
	"time"
)

// Pending caps the clients that have not logged in yet. When it is full, the
// source with the most clients in it loses its oldest, so those who stall
// crowd out only themselves.
type Pending struct {
	capacity     int
	stalledAfter time.Duration

	mu      sync.Mutex
	count   int
	sources map[netip.Prefix]*list.List // of *Slot, oldest first
	left    chan struct{}               // set while a newcomer waits; closed when a slot is free
}

// Slot is one client's entry among them.
type Slot struct {
	pending *Pending
	source  netip.Prefix
	conn    io.Closer
	since   time.Time
	element *list.Element // nil once the client has left
}

// NewPending returns a list that evicts a client for another of the same source
// only once it has stalled, so that a burst of honest logins queues instead.
func NewPending(capacity int, stalledAfter time.Duration) *Pending {
	return &Pending{capacity: capacity, stalledAfter: stalledAfter, sources: map[netip.Prefix]*list.List{}}
}

// Source is the unit in which strangers are counted: an IPv4 address, or the
// IPv6 network that one subscriber usually has.
func Source(addr netip.Addr) netip.Prefix {
	source, _ := addr.Prefix(min(addr.BitLen(), 64))
	return source
}

// Enter adds a client, closing another's connection if need be. It returns nil if ctx ends first.
// The zero addr is for a client whose address comes later, and who may so be of any source.
func (l *Pending) Enter(ctx context.Context, conn io.Closer, addr netip.Addr) *Slot {
	slot := &Slot{pending: l, source: Source(addr), conn: conn}
	for {
		left, retryIn := l.tryAdd(slot)
		if left == nil {
			return slot
		}
		select {
		case <-left:
		case <-time.After(retryIn):
		case <-ctx.Done():
			return nil
		}
	}
}

func (l *Pending) tryAdd(slot *Slot) (left <-chan struct{}, retryIn time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.count >= l.capacity {
		victim := l.oldestOfBusiest()
		if retryIn = l.stalledAfter - time.Since(victim.since); retryIn > 0 && (victim.source == slot.source || !slot.source.IsValid()) {
			if l.left == nil {
				l.left = make(chan struct{})
			}
			return l.left, retryIn
		}
		l.remove(victim)
		_ = victim.conn.Close()
	}
	slot.since = time.Now()
	l.link(slot)
	l.count++
	return nil, 0
}

func (l *Pending) link(slot *Slot) {
	if l.sources[slot.source] == nil {
		l.sources[slot.source] = list.New()
	}
	slot.element = l.sources[slot.source].PushBack(slot)
}

func (l *Pending) unlink(slot *Slot) {
	slots := l.sources[slot.source]
	if slots.Remove(slot.element); slots.Len() == 0 {
		delete(l.sources, slot.source)
	}
	slot.element = nil
}

func (l *Pending) oldestOfBusiest() (victim *Slot) {
	most := 0
	for _, slots := range l.sources {
		oldest := slots.Front().Value.(*Slot)
		if slots.Len() > most || slots.Len() == most && oldest.since.Before(victim.since) {
			victim, most = oldest, slots.Len()
		}
	}
	return victim
}

// MoveTo counts the client toward the source of addr from now on.
func (s *Slot) MoveTo(addr netip.Addr) {
	s.pending.mu.Lock()
	defer s.pending.mu.Unlock()
	if s.element != nil && s.source != Source(addr) {
		s.pending.unlink(s)
		s.source = Source(addr)
		s.pending.link(s)
	}
}

// Leave frees the slot. It may be called more than once.
func (s *Slot) Leave() {
	s.pending.mu.Lock()
	defer s.pending.mu.Unlock()
	s.pending.remove(s)
}

func (l *Pending) remove(slot *Slot) {
	if slot.element == nil {
		return
	}
	l.unlink(slot)
	l.count--
	if l.left != nil {
		close(l.left)
		l.left = nil
	}
}
