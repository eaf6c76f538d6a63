package proxy

import (
	"time"

	"axiomdb/proxy/internal/refusal"
)

// A client that arrived just before the listeners closed could not know better, and
// must not be worse off than one that arrived just after and reached the next gateway.
const (
	// loginGrace is how long logins that are under way may go on.
	loginGrace = 3 * time.Second

	// newcomerGrace is how long a client that has just logged in is served as usual.
	newcomerGrace = 2 * time.Second
)

// drain follows the closing of the listeners, and returns when every client has gone.
func (g *Gateway) drain(abortLogins func()) {
	reason := refusal.ShuttingDown()
	endWhenIdle := func(c *client) { c.session.EndWhenIdle(reason) }
	timeUp := time.Now().Add(g.config.DrainTimeout)

	defer time.AfterFunc(min(loginGrace, g.config.DrainTimeout), abortLogins).Stop()
	g.logins.Wait()

	g.eachClient(func(c *client) {
		if time.Since(c.connectedAt) >= newcomerGrace {
			endWhenIdle(c)
		}
	})
	defer time.AfterFunc(newcomerGrace, func() { g.eachClient(endWhenIdle) }).Stop()
	defer time.AfterFunc(time.Until(timeUp), func() { g.eachClient(func(c *client) { c.session.End(reason) }) }).Stop()
	g.sessions.Wait()
}

func (g *Gateway) eachClient(do func(*client)) {
	for _, t := range g.tenants.all() {
		t.eachClient(do)
	}
}
