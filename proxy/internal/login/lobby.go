package login

import (
	"container/list"
	"context"
	"io"
	"net/netip"
	"sync"
	"time"
)

// Lobby caps the clients that have not logged in yet. When it is full, the
// source with the most clients in it loses its oldest, so those who stall
// crowd out only themselves.
type Lobby struct {
	capacity int
	patience time.Duration

	mu      sync.Mutex
	count   int
	sources map[netip.Prefix]*list.List // of *Seat, oldest first
	left    chan struct{}               // set while a newcomer waits; closed when a seat is free
}

// Seat is one client's place in the lobby.
type Seat struct {
	lobby   *Lobby
	source  netip.Prefix
	conn    io.Closer
	since   time.Time
	element *list.Element // nil once the client has left
}

// NewLobby returns a lobby that evicts a client for another of the same source
// only after patience, so that a burst of honest logins queues instead.
func NewLobby(capacity int, patience time.Duration) *Lobby {
	return &Lobby{capacity: capacity, patience: patience, sources: map[netip.Prefix]*list.List{}}
}

// Source is the unit in which strangers are counted: an IPv4 address, or the
// IPv6 network that one subscriber usually has.
func Source(addr netip.Addr) netip.Prefix {
	source, _ := addr.Prefix(min(addr.BitLen(), 64))
	return source
}

// Enter seats a client, closing another's connection if need be. It returns nil if ctx ends first.
// The zero addr is for a client whose address comes later, and who may so be of any source.
func (l *Lobby) Enter(ctx context.Context, conn io.Closer, addr netip.Addr) *Seat {
	seat := &Seat{lobby: l, source: Source(addr), conn: conn}
	for {
		left, retryIn := l.trySeat(seat)
		if left == nil {
			return seat
		}
		select {
		case <-left:
		case <-time.After(retryIn):
		case <-ctx.Done():
			return nil
		}
	}
}

func (l *Lobby) trySeat(seat *Seat) (left <-chan struct{}, retryIn time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.count >= l.capacity {
		victim := l.oldestOfBusiest()
		if retryIn = l.patience - time.Since(victim.since); retryIn > 0 && (victim.source == seat.source || !seat.source.IsValid()) {
			if l.left == nil {
				l.left = make(chan struct{})
			}
			return l.left, retryIn
		}
		l.remove(victim)
		_ = victim.conn.Close()
	}
	seat.since = time.Now()
	l.link(seat)
	l.count++
	return nil, 0
}

func (l *Lobby) link(seat *Seat) {
	if l.sources[seat.source] == nil {
		l.sources[seat.source] = list.New()
	}
	seat.element = l.sources[seat.source].PushBack(seat)
}

func (l *Lobby) unlink(seat *Seat) {
	seats := l.sources[seat.source]
	if seats.Remove(seat.element); seats.Len() == 0 {
		delete(l.sources, seat.source)
	}
	seat.element = nil
}

func (l *Lobby) oldestOfBusiest() (victim *Seat) {
	most := 0
	for _, seats := range l.sources {
		oldest := seats.Front().Value.(*Seat)
		if seats.Len() > most || seats.Len() == most && oldest.since.Before(victim.since) {
			victim, most = oldest, seats.Len()
		}
	}
	return victim
}

// MoveTo counts the client toward the source of addr from now on.
func (s *Seat) MoveTo(addr netip.Addr) {
	s.lobby.mu.Lock()
	defer s.lobby.mu.Unlock()
	if s.element != nil && s.source != Source(addr) {
		s.lobby.unlink(s)
		s.source = Source(addr)
		s.lobby.link(s)
	}
}

// Leave frees the seat. It may be called more than once.
func (s *Seat) Leave() {
	s.lobby.mu.Lock()
	defer s.lobby.mu.Unlock()
	s.lobby.remove(s)
}

func (l *Lobby) remove(seat *Seat) {
	if seat.element == nil {
		return
	}
	l.unlink(seat)
	l.count--
	if l.left != nil {
		close(l.left)
		l.left = nil
	}
}
