package proxy

import (
	"time"

	"axiomdb/proxy/internal/refusal"
)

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
