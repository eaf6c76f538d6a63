package pool

import (
	"slices"

	"axiomdb/proxy/internal/backend"
)

// lookAhead is how far behind the first waiting client a better user of a backend is sought.
const lookAhead = 64

// dispatch serves waiting clients in order. The caller holds mu.
func (p *Pool) dispatch() {
	for p.waiters.length > 0 && p.held < p.size {
		w := p.nextWaiter()
		conn, ok := p.takePlace(w.Borrower, w.exact)
		if !ok {
			return
		}
		p.serve(w, conn, nil)
	}
}

// nextWaiter is the first, with one exception. If serving it would mean replacing a backend
// that a later transaction can use as it is, that one goes ahead, a bounded number of times.
// Otherwise two applications with different startup parameters would do little but reconnect.
func (p *Pool) nextWaiter() *waiter {
	head := p.waiters.first
	mayGrow := p.held+len(p.idle) < p.size && !p.hungry
	if len(p.idle) == 0 || mayGrow || head.passedOver >= 2*p.size || p.bestIdle(head.Borrower, head.exact) >= 0 {
		return head
	}
	w := head
	for range min(lookAhead, p.waiters.length-1) {
		if w = w.next; w.mode == Transaction && p.bestIdle(w.Borrower, w.exact) >= 0 {
			head.passedOver++
			return w
		}
	}
	return head
}

// takePlace prefers an idle backend that fits, then a new place, then an idle one to replace.
func (p *Pool) takePlace(b *Borrower, exact bool) (conn *backend.Conn, ok bool) {
	if p.held >= p.size {
		return nil, false
	}
	i := p.bestIdle(b, exact)
	if i < 0 {
		i = slices.IndexFunc(p.idle, func(b idleBackend) bool { return !b.conn.Usable() })
	}
	if i < 0 && p.held+len(p.idle) < p.size && !p.hungry {
		if p.hungry = !p.gift && !p.budget.take(p); !p.hungry {
			p.gift = false
			p.held++
			return nil, true
		}
	}
	if len(p.idle) == 0 {
		return nil, false
	}
	return p.takeIdle(max(i, 0)), true
}

func (p *Pool) takeIdle(i int) *backend.Conn {
	conn := p.idle[i].conn
	p.idle = slices.Delete(p.idle, i, i+1)
	p.held++
	return conn
}

// bestIdle finds the client's last backend, which has its statements and settings,
// or else the newest that fits, or -1.
func (p *Pool) bestIdle(b *Borrower, exact bool) int {
	best, bestIsExact := -1, false
	for i, idle := range slices.Backward(p.idle) {
		if !b.fits(idle.conn, exact) {
			continue
		}
		if idle.conn == b.last {
			return i
		}
		if isExact := idle.conn.Settings.Name == b.settings.Name; best < 0 || isExact && !bestIsExact {
			best, bestIsExact = i, isExact
		}
	}
	return best
}
