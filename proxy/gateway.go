// Package proxy is the gateway: the data path between PostgreSQL clients and the servers.
//
// Give New a Directory of projects, call Serve with a listener for each port, and
// register the Gateway with Prometheus. The gateway never talks to the catalog.
package proxy

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"
	"golang.org/x/time/rate"

	"axiomdb/internal/pulse"
	"axiomdb/netpolicy"
	"axiomdb/proxy/internal/login"
	"axiomdb/proxy/internal/meter"
	"axiomdb/proxy/internal/refusal"
	"axiomdb/proxy/internal/socket"
)

const (
	// reviewInterval is how soon open sessions feel a change in the directory.
	reviewInterval = 500 * time.Millisecond

	// stalledLogin is how long a login may take before it may be evicted as stalled.
	stalledLogin = time.Second

	// acceptRetry is the pause after Accept fails, as it does without a free file descriptor.
	acceptRetry = 50 * time.Millisecond
)

// Gateway serves the direct and the pooled port.
type Gateway struct {
	config     Config
	loops      *socket.Loops // set by Serve
	identities login.Identities
	pending    *login.Pending
	throttle   login.Throttle
	grace      grace
	series     *meter.Series
	logBudget  *rate.Limiter // for lines that strangers can cause
	tenants    tenants
	cancelKeys cancelKeys
	budgets    budgets
	uses       passwordUses
	lastSerial atomic.Int64 // of clients

	forwards     *semaphore.Weighted // cancel requests that are with the peers
	strayCancels login.Throttle      // those that no peer knew

	logins   sync.WaitGroup
	sessions sync.WaitGroup
	closing  sync.WaitGroup // idle backends
}

// New returns a gateway that is not yet serving.
func New(config Config) *Gateway {
	config = config.withDefaults()
	return &Gateway{
		config:     config,
		identities: login.Identities{Certificate: config.Certificate},
		pending:    login.NewPending(config.MaxPendingLogins, stalledLogin),
		grace:      defaultGrace,
		series:     meter.NewSeries(),
		logBudget:  rate.NewLimiter(10, 100),
		cancelKeys: cancelKeys{secret: config.Peers.CancelSecret()},
		budgets:    budgets{peers: config.Peers, byServer: map[string]*budget{}},
		forwards:   semaphore.NewWeighted(maxForwards),
	}
}

// Serve accepts clients on two TCP listeners until ctx ends. It then closes the
// listeners, lets logins and open transactions finish for DrainTimeout, and returns when
// every client and backend is closed. Call it once.
func (g *Gateway) Serve(ctx context.Context, direct, pooled net.Listener) error {
	var err error
	if g.loops, err = socket.StartLoops(); err != nil {
		return errors.Join(err, direct.Close(), pooled.Close())
	}
	defer g.loops.Stop()
	logins, abortLogins := context.WithCancel(context.WithoutCancel(ctx))
	defer abortLogins()
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return g.accept(ctx, logins, direct, netpolicy.Direct) })
	group.Go(func() error { return g.accept(ctx, logins, pooled, netpolicy.Pooled) })
	drained := make(chan struct{})
	var reviews sync.WaitGroup
	reviews.Go(func() { g.reviewUntil(drained) })
	err = group.Wait()
	g.drain(abortLogins)
	close(drained)
	reviews.Wait()

	g.budgets.wait()
	for _, t := range g.tenants.all() {
		g.closeIdleBackends(t, time.Now())
	}
	g.closing.Wait()
	return err
}

func (g *Gateway) accept(ctx, logins context.Context, listener net.Listener, port netpolicy.Port) error {
	context.AfterFunc(ctx, func() { _ = listener.Close() })
	for {
		conn, err := listener.Accept()
		switch {
		case err == nil:
			g.startLogin(logins, conn, port)
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, net.ErrClosed):
			return fmt.Errorf("accept on the %s port: %w", port, err)
		default:
			if g.logBudget.Allow() {
				g.config.Logger.Warn("cannot accept a client", "port", port.String(), "error", err)
			}
			time.Sleep(acceptRetry)
		}
	}
}

func (g *Gateway) startLogin(ctx context.Context, conn net.Conn, port netpolicy.Port) {
	from := originOf(conn, port)
	source := from.addr
	if g.trusts(source) {
		source = netip.Addr{} // Its header has yet to say.
	}
	slot := g.pending.Enter(ctx, conn, source)
	if slot == nil {
		_ = conn.Close()
		return
	}
	g.logins.Go(func() {
		defer slot.Leave()
		g.handleLogin(ctx, conn, from, slot)
	})
}

func (g *Gateway) reviewUntil(done <-chan struct{}) {
	for {
		select {
		case now := <-pulse.After(reviewInterval):
			g.review(now)
		case <-done:
			return
		}
	}
}

// review is one pass of housekeeping.
func (g *Gateway) review(now time.Time) {
	g.throttle.Sweep(now)
	g.strayCancels.Sweep(now)
	for _, closeOne := range g.budgets.divide() {
		g.closing.Go(closeOne)
	}
	servers := map[string]bool{}
	for _, t := range g.tenants.all() {
		project := t.enforce(now)
		t.endIdleTransactions(now, g.config.IdleInTransactionTimeout)
		g.closeIdleBackends(t, now.Add(-g.config.IdleBackendTimeout))
		t.reviewPools()
		if project == nil {
			g.tenants.removeIfUnused(t)
			continue
		}
		for _, branch := range project.Branches {
			servers[branch.Server.ID] = !branch.Server.isDedicated() // There may be thousands of those, asleep.
		}
	}
	g.budgets.keepOnly(servers)
}

func (g *Gateway) closeIdleBackends(t *tenant, cutoff time.Time) {
	for _, closeOne := range t.trimPools(cutoff) {
		g.closing.Go(closeOne)
	}
}

// report counts and logs a refusal.
func (g *Gateway) report(from origin, r *refusal.Error) {
	g.series.Refusals.WithLabelValues(from.port.String(), r.Class).Inc()
	if !g.logBudget.Allow() {
		return
	}
	// The message stays out: it can quote what the client sent, such as a password typed as a name.
	attributes := []any{"reason", r.Class, "address", from.addr.String(), "port", from.port.String()}
	if r.Cause != nil {
		g.config.Logger.Warn("client refused", append(attributes, "error", r.Cause)...)
		return
	}
	g.config.Logger.Info("client refused", attributes...)
}

// grace is for a client that arrived just before the listeners closed. It must not be
// worse off than one that arrived just after, and reached another gateway.
type grace struct {
	login    time.Duration // for logins that are under way
	newcomer time.Duration // for which a client that has just logged in is served as usual
}

var defaultGrace = grace{login: 3 * time.Second, newcomer: 2 * time.Second}

// drain follows the closing of the listeners, and returns when every client has gone.
func (g *Gateway) drain(abortLogins func()) {
	reason := refusal.ShuttingDown()
	endWhenIdle := func(c *client) { c.session.EndWhenIdle(reason) }
	timeUp := time.Now().Add(g.config.DrainTimeout)

	defer time.AfterFunc(min(g.grace.login, g.config.DrainTimeout), abortLogins).Stop()
	g.logins.Wait()

	g.eachClient(func(c *client) {
		if time.Since(c.connectedAt) >= g.grace.newcomer {
			endWhenIdle(c)
		}
	})
	defer time.AfterFunc(g.grace.newcomer, func() { g.eachClient(endWhenIdle) }).Stop()
	defer time.AfterFunc(time.Until(timeUp), func() { g.eachClient(func(c *client) { c.session.End(reason) }) }).Stop()
	g.sessions.Wait()
}

func (g *Gateway) eachClient(do func(*client)) {
	for _, t := range g.tenants.all() {
		t.eachClient(do)
	}
}
