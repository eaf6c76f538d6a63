package pool

import (
	"slices"
	"time"

	"axiomdb/proxy/internal/backend"
)

const (
	// lookAhead is how far behind the first waiting client a better user of a backend is sought.
	lookAhead = 64

	// reservation is how long a client keeps its backend after an insert, to ask for the id with currval or lastval.
	reservation = 100 * time.Millisecond
)

// choice is a way to serve a client. The later ones are better.
type choice uint8

const (
	noChoice       choice = iota
	replaceOthers         // close another client's backend, whose startup parameters differ
	awaitOthers           // wait until another client's has been checked
	takeOthers            // take another client's
	takeOthersSame        // one with the same application name too
	replaceFree           // close one that is no client's
	grow                  // open one more
	awaitFree             // wait until one that is no client's has been checked
	replaceDead
	takeFree
	takeFreeSame
	awaitOwn // the client's state may be there, so it can use no other yet
	takeOwn
)

func (c choice) waits() bool {
	return c == noChoice || c == awaitOthers || c == awaitFree || c == awaitOwn
}

func (c choice) reconnects() bool { return c == replaceOthers || c == replaceFree }

// The caller of each method holds mu.

// dispatch serves waiting clients in order, but first those whose own backend no other client may have.
func (p *Pool) dispatch() {
	if p.shed(); p.waiters.length == 0 {
		return
	}
	now := time.Now()
	for i := 0; i < len(p.idle); i++ {
		e := &p.idle[i]
		if b := e.owner; b != nil && b.request.queued && e.conn != p.checks.conn && !e.conn.State.NeedsCheck() &&
			(p.isReserved(e, now) || p.protectsOwners() && b.fits(e.conn, b.request.exact)) {
			p.serve(&b.request.waiter, p.lend(i, b), nil)
			i--
		}
	}
	for p.waiters.length > 0 && p.held < p.size && !p.onlyProbeCanHelp() {
		w := p.nextWaiter(now)
		if w == nil {
			break
		}
		conn, ok := p.takeSlot(w.Borrower, w.exact, noChoice, now)
		if !ok {
			break
		}
		p.serve(w, conn, nil)
	}
	if p.waiters.length > 0 && len(p.idle) > 0 {
		p.dispatchAgain(p.batchProbe(now), now)
	}
}

// onlyProbeCanHelp is true for most calls of dispatch in a busy pool, and is quicker than finding that out for the first waiter.
func (p *Pool) onlyProbeCanHelp() bool {
	return p.waiters.first.own == nil && p.held+len(p.idle) >= p.size &&
		!slices.ContainsFunc(p.idle, func(e idleBackend) bool { return !e.conn.State.Unchecked() || !e.conn.Usable() })
}

// nextWaiter is the first, with two exceptions. One that waits for a probe of its own backend holds up no other.
// And if serving the first would mean replacing a backend that a later transaction can use as it is, that one goes
// ahead, a bounded number of times. Otherwise two applications with different startup parameters would do little but reconnect.
func (p *Pool) nextWaiter(now time.Time) *waiter {
	head := p.waiters.first
	for head != nil && head.own != nil && (head.own == p.checks.conn || head.own.State.NeedsCheck() && head.own.Usable()) {
		head = head.next
	}
	if head == nil || head.next == nil || head.passedOver >= 2*p.size {
		return head
	}
	if best, _ := p.choose(head.Borrower, head.exact, now); !best.reconnects() {
		return head
	}
	for w, n := head.next, 0; w != nil && n < lookAhead; w, n = w.next, n+1 {
		if best, _ := p.choose(w.Borrower, w.exact, now); w.mode == Transaction && !best.waits() && !best.reconnects() {
			head.passedOver++
			return w
		}
	}
	return head
}

// takeSlot serves a client in the best way there is, unless that is no better than worst.
// The backend may need to be replaced, and is nil in a new slot.
func (p *Pool) takeSlot(b *Borrower, exact bool, worst choice, now time.Time) (conn *backend.Conn, ok bool) {
	if p.held >= p.size {
		return nil, false
	}
	best, i := p.choose(b, exact, now)
	if best == grow {
		if p.starved = !p.granted && !p.budget.take(p); !p.starved {
			p.granted = false
			p.held++
			p.disown(b)
			return nil, true
		}
		best, i = p.choose(b, exact, now)
	}
	if best.waits() || best <= worst {
		return nil, false
	}
	return p.lend(i, b), true
}

// choose returns the best way to serve a client, and the position of the idle backend for that.
func (p *Pool) choose(b *Borrower, exact bool, now time.Time) (best choice, at int) {
	if b.own != nil {
		i := p.positionOf(b.own)
		switch state := b.own.State; {
		case b.own == p.checks.conn, state.NeedsCheck() && b.own.Usable():
			return awaitOwn, i
		case b.fits(b.own, exact), state.Doubted() && b.own.Usable():
			return takeOwn, i
		case state.Unchecked() && b.own.Usable():
			return awaitOwn, i
		}
	}
	if p.held+len(p.idle) < p.size && !p.starved {
		best = grow
	}
	exact = exact || p.isRoomy()
	for i := range p.idle {
		// Of other clients' backends, take the least recently used. Of free ones take the most recently used, so that the rest can be closed.
		if c := p.judge(b, &p.idle[i], exact, now); c > best || c == best && c > grow {
			best, at = c, i
		}
	}
	if best < replaceFree && p.protectsOwners() {
		return noChoice, 0 // A backend that is no client's is still being checked, cleaned or closed.
	}
	return best, at
}

func (p *Pool) judge(b *Borrower, e *idleBackend, exact bool, now time.Time) choice {
	free, fits := e.owner == nil || e.owner == b, b.fits(e.conn, exact)
	same := choice(0)
	if e.conn.Settings.Name == b.settings.Name {
		same = 1
	}
	switch unchecked := e.conn == p.checks.conn || e.conn.State.Unchecked(); {
	case e.conn != p.checks.conn && !e.conn.Usable():
		return replaceDead
	case unchecked && fits && free:
		return awaitFree
	case unchecked && fits:
		return awaitOthers
	case !p.canSpare(e, now) && (e.owner != b || unchecked):
		return noChoice
	case free && fits:
		return takeFree + same
	case free:
		return replaceFree
	case fits:
		return takeOthers + same
	}
	return replaceOthers
}

// isRoomy reports whether every client can have a backend of its own. Each is then served as in session mode.
func (p *Pool) isRoomy() bool { return p.Shared.Roomy.Load() }

// protectsOwners reports whether a client waits for a slot rather than take another's backend.
func (p *Pool) protectsOwners() bool { return p.isRoomy() && !p.starved }

func (p *Pool) countBorrowers(more int) {
	p.borrowers += more
	p.Shared.Roomy.Store(p.borrowers <= p.size)
}

// canSpare reports whether closing an idle backend takes nothing from a client that it cannot get on another.
func (p *Pool) canSpare(e *idleBackend, now time.Time) bool {
	return e.conn != p.checks.conn && (e.owner == nil || !e.conn.Usable() || !e.conn.State.Unchecked() && !p.isReserved(e, now))
}

func (p *Pool) isReserved(e *idleBackend, now time.Time) bool {
	return e.conn.State.Doubted() || now.Before(e.owner.reservedUntil)
}

// dispatchAgain sets the timer for at, which may be zero, or for when a reservation ends before that.
func (p *Pool) dispatchAgain(at, now time.Time) {
	for i := range p.idle {
		if owner := p.idle[i].owner; owner != nil && now.Before(owner.reservedUntil) && (at.IsZero() || owner.reservedUntil.Before(at)) {
			at = owner.reservedUntil
		}
	}
	if q := &p.waiters; !at.IsZero() && !at.Equal(q.retryAt) {
		q.retryAt = at
		q.retry.Reset(at.Sub(now))
	}
}

func (p *Pool) positionOf(conn *backend.Conn) int {
	i := len(p.idle) - 1
	for p.idle[i].conn != conn {
		i--
	}
	return i
}

// lend gives a client an idle backend, and decides what must be done to that first.
func (p *Pool) lend(i int, b *Borrower) *backend.Conn {
	switch {
	case p.idle[i].owner == b && (b.fits(b.own, b.request.exact) || b.own.State.Doubted()):
		b.preparation = none
	case b.mode != Transaction || p.isRoomy():
		b.preparation = asFreshLogin
	default:
		b.preparation = withFreshDefaults
	}
	conn := p.takeIdle(i)
	p.disown(b)
	b.awaitedBy = p.checks.started + 1
	p.checks.awaited++
	return conn
}

func (p *Pool) takeIdle(i int) *backend.Conn {
	e := p.idle[i]
	if e.owner != nil {
		e.owner.own = nil
	}
	p.idle = slices.Delete(p.idle, i, i+1)
	p.held++
	return e.conn
}

// disown frees the client's idle backend for any other.
func (p *Pool) disown(b *Borrower) {
	if b.own != nil {
		p.idle[p.positionOf(b.own)].owner, b.own = nil, nil
	}
}
