package proxy

import (
	"context"
	"maps"
	"time"

	"axiomdb/internal/names"
	"axiomdb/netpolicy"
	"axiomdb/proxy/internal/backend"
	"axiomdb/proxy/internal/login"
	"axiomdb/proxy/internal/pool"
	"axiomdb/proxy/internal/refusal"
	"axiomdb/proxy/internal/relay"
	"axiomdb/proxy/internal/session"
	"axiomdb/proxy/internal/socket"
)

// client is one connection that has proved its password.
type client struct {
	origin
	poolKey
	id, slug, applicationName string
	password                  Password // as it was at the login
	replication               bool
	serial                    int64
	mode                      pool.Mode
	connectedAt               time.Time

	meter   *branchMeter
	pool    *sharedPool
	session *relay.Client
}

func (g *Gateway) newClient(from origin, to route, settings backend.Settings) *client {
	const longestName = 63
	name := settings.Get(backend.ApplicationName)
	c := &client{
		origin: from,
		poolKey: poolKey{
			branchID: to.branch.ID, serverID: to.branch.Server.ID, database: to.branch.Database,
			scratch: to.scratch, role: to.role, pooled: from.port == netpolicy.Pooled,
		},
		id: names.ConnectionID.New(), serial: g.nextSerial(), slug: to.branch.Slug, password: to.password, replication: to.replication,
		applicationName: name[:min(len(name), longestName)], connectedAt: time.Now(),
	}
	if c.pooled && to.project.TransactionPooling {
		c.mode = pool.Transaction
	} else if c.pooled {
		c.mode = pool.Session
	}
	return c
}

// nextSerial follows the clock, so that serials also order the clients of several gateways.
func (g *Gateway) nextSerial() int64 {
	for {
		last := g.lastSerial.Load()
		if next := max(last+1, time.Now().UnixNano()); g.lastSerial.CompareAndSwap(last, next) {
			return next
		}
	}
}

// startSession finishes the login. Unless it fails, the session owns conn.
func (g *Gateway) startSession(ctx context.Context, conn *login.Conn, from origin, to route, settings backend.Settings) error {
	c := g.newClient(from, to, settings)
	t := g.tenants.hold(g, to)
	ctx, abort := context.WithCancelCause(ctx)
	defer abort(nil)
	if err := t.reserve(c, to.project, to.branch, abort); err != nil {
		g.tenants.release(t)
		return err
	}
	finish := func() {
		t.releasePool(c)
		g.tenants.release(t)
	}

	borrower := c.pool.Borrower(c.mode, settings)
	own, told, err := greet(ctx, c.mode, borrower)
	if err == nil { // The login may have waited for long.
		if reason := c.reasonToEnd(g.config.Directory.Project(t.projectID), time.Now()); reason != nil {
			err = reason
		}
	}
	var adopted *socket.Conn
	if err == nil {
		if adopted, err = conn.Relay(g.loops); err != nil {
			err = refusal.Internal(err)
		}
	}
	if err != nil {
		if own != nil {
			borrower.Release(own, false)
		}
		borrower.Depart()
		borrower.Leave()
		t.leave(c)
		finish()
		return err
	}
	config := relay.Config{
		Conn: adopted, Borrower: borrower, Told: told, Session: session.Config{ApplicationName: settings.Name, Replication: c.replication},
		Meter: &c.meter.Branch, WaitTime: g.series.WaitTime, TransactionTime: g.series.TransactionTime,
	}
	if c.pooled {
		config.Session.Shared, config.Session.KeepsBackend = &c.pool.Shared, c.mode == pool.Session
	}
	c.session = relay.New(config)
	c.restrict(to.project, to.branch, time.Now())

	var processID uint32
	if own != nil {
		processID = own.ProcessID()
	}
	key := g.cancelKeys.issue(c.session, processID)
	t.join(c)
	parameters := told.Parameters
	if settings.Name != "" {
		parameters = maps.Clone(parameters)
		parameters[backend.ApplicationName] = settings.Name
	}
	g.sessions.Add(1)
	c.session.Start(conn.Greeting(parameters, key), own, relay.Hooks{
		Closing: func(reason *refusal.Error) {
			g.cancelKeys.withdraw(key)
			t.leave(c)
			if reason != nil {
				g.report(from, reason)
			}
		},
		Finished: func() {
			finish()
			g.sessions.Done()
		},
	})
	return nil
}

// greet gets what PostgreSQL reports at a login and, on the direct port, the client's backend.
func greet(ctx context.Context, mode pool.Mode, borrower *pool.Borrower) (own *backend.Conn, told pool.Greeting, err error) {
	if mode != pool.Direct {
		told, err = borrower.Greeting(ctx)
		return nil, told, err
	}
	if own, err = borrower.Acquire(ctx, true); err != nil {
		return nil, told, err
	}
	return own, pool.GreetingOf(own), nil
}
