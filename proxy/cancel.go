package proxy

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"sync"
	"time"

	"axiomdb/proxy/internal/relay"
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

// tagMask covers the bits of a key's secret that the peers can compute from the rest. A guess
// is no likelier to be right for it, and hardly any wrong one is worth passing on to them.
const tagMask = 1<<12 - 1

// cancelKeys finds the session that a cancel request names. A backend's own key
// never leaves the gateway, so a client cannot cancel its backend's next user.
type cancelKeys struct {
	secret []byte

	mu       sync.Mutex
	sessions map[wire.CancelKey]*relay.Client
}

// issue makes a key with this process id, or with a random one for 0.
func (k *cancelKeys) issue(session *relay.Client, processID uint32) wire.CancelKey {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.sessions == nil {
		k.sessions = map[wire.CancelKey]*relay.Client{}
	}
	for {
		var random [8]byte
		_, _ = rand.Read(random[:]) // It crashes the program rather than fail.
		key := wire.NewCancelKey(processID, random[4:])
		if processID == 0 {
			// Positive as an int32, and above any real one, so that it names no other client's backend.
			key.ProcessID = binary.BigEndian.Uint32(random[:])>>2 | 1<<30
		}
		if key = k.tagged(key); k.sessions[key] == nil {
			k.sessions[key] = session
			return key
		}
	}
}

func (k *cancelKeys) tagged(key wire.CancelKey) wire.CancelKey {
	key.Secret &^= tagMask
	mac := hmac.New(sha256.New, k.secret)
	mac.Write(binary.BigEndian.AppendUint64(nil, uint64(key.ProcessID)<<32|uint64(key.Secret)))
	key.Secret |= binary.BigEndian.Uint32(mac.Sum(nil)) & tagMask
	return key
}

// looksIssued is true for every key of a peer.
func (k *cancelKeys) looksIssued(key wire.CancelKey) bool { return k.tagged(key) == key }

func (k *cancelKeys) withdraw(key wire.CancelKey) {
	k.mu.Lock()
	defer k.mu.Unlock()
	delete(k.sessions, key)
}

func (k *cancelKeys) find(key wire.CancelKey) *relay.Client {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.sessions[key]
}
