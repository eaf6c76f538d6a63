package proxy

import (
	"context"
	"time"

	"axiomdb/proxy/internal/wire"
)

const (
	// maxForwards caps the cancel requests that are with the peers at one time.
	maxForwards = 16

	forwardTimeout = 5 * time.Second
)

// Cancel stops the query of the client that was given this key, and reports whether it is a client of this gateway.
func (g *Gateway) Cancel(processID, secret uint32) bool {
	session := g.cancelKeys.find(wire.CancelKey{ProcessID: processID, Secret: secret})
	if session != nil {
		session.Cancel()
	}
	return session != nil
}

// cancelAnywhere returns only when the request has been carried out: clients take
// the end of its connection as the sign that their next query is safe from it.
func (g *Gateway) cancelAnywhere(ctx context.Context, from origin, key wire.CancelKey) {
	if g.Cancel(key.ProcessID, key.Secret) || g.config.Peers.Count() == 1 || !g.cancelKeys.looksIssued(key) {
		return
	}
	ctx, stop := context.WithTimeout(ctx, forwardTimeout)
	defer stop()
	if g.forwards.Acquire(ctx, 1) != nil {
		return
	}
	defer g.forwards.Release(1)
	if !g.strayCancels.Slowed(from.addr, time.Now()) && !g.config.Peers.Cancel(ctx, key.ProcessID, key.Secret) {
		g.strayCancels.Fail(from.addr, time.Now())
	}
}
