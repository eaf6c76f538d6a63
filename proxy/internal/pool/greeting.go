package pool

import (
	"context"
	"time"
	"unique"

	"axiomdb/proxy/internal/backend"
)

// maxGreetings bounds the different startup settings that a pool remembers.
const maxGreetings = 64

// Greeting is what PostgreSQL reports at a login.
type Greeting struct {
	// Parameters are read-only. Their application name may be another client's of the same family of settings.
	Parameters map[string]string
	Key        unique.Handle[string] // as backend.Conn's Greeting
}

// GreetingOf returns what a backend reported.
func GreetingOf(conn *backend.Conn) Greeting {
	return Greeting{Parameters: conn.Parameters, Key: conn.Greeting}
}

// Greeting returns what PostgreSQL reports to a login with the client's settings, or its objection to them.
//
// A login never waits for other clients. The pool remembers greetings while it has
// a live backend, which also shows that the server is up. For settings that it
// has not seen while it is full, it briefly opens one backend beyond its size.
func (b *Borrower) Greeting(ctx context.Context) (Greeting, error) {
	p := b.pool
	if greeting, known := p.knownGreeting(b.settings); known {
		return greeting, nil
	}
	select {
	case p.greeter <- struct{}{}:
		defer func() { <-p.greeter }()
	case <-ctx.Done():
		return Greeting{}, context.Cause(ctx)
	}
	if greeting, known := p.knownGreeting(b.settings); known {
		return greeting, nil
	}

	if err := p.failedToWakeSince(b.since); err != nil {
		return Greeting{}, err
	}

	if conn, ok := p.trySlot(b); ok {
		conn, err := b.fill(ctx, conn, true)
		if err != nil {
			return Greeting{}, err
		}
		defer p.keep(conn, b, false)
		return GreetingOf(conn), nil
	}
	conn, err := p.dial(ctx, b.settings)
	if err != nil {
		return Greeting{}, err
	}
	conn.Close()
	p.forget(conn)
	return GreetingOf(conn), nil
}

func (p *Pool) trySlot(b *Borrower) (*backend.Conn, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.waiters.length > 0 {
		return nil, false
	}
	return p.takeSlot(b, true, takeOthersSame, time.Now()) // A login takes no other client's backend.
}

func (p *Pool) knownGreeting(settings backend.Settings) (Greeting, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	greeting, known := p.greetings[settings.Family]
	return greeting, known && p.hasLiveBackend()
}

// rememberGreeting is for a backend that is not yet in p.open. The caller holds mu.
func (p *Pool) rememberGreeting(conn *backend.Conn) {
	if len(p.greetings) >= maxGreetings || !p.hasLiveBackend() {
		clear(p.greetings)
	}
	p.greetings[conn.Settings.Family] = GreetingOf(conn)
}

func (p *Pool) hasLiveBackend() bool {
	for conn := range p.open {
		if conn.Usable() {
			return true
		}
	}
	return false
}
