package proxy

import (
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"axiomdb/netpolicy"
)

// PasswordUse is the last time that a client had a password in use on a port.
type PasswordUse struct {
	PasswordID int64
	Port       netpolicy.Port

	At              time.Time
	Address         netip.Addr
	ApplicationName string // as in Connection
}

// TakePasswordUses returns the uses by clients that have come or gone since its last call, one for each password and port.
// With connected, those that are still there count too.
func (g *Gateway) TakePasswordUses(connected bool) []PasswordUse {
	if now := time.Now(); connected {
		g.eachClient(func(c *client) { g.uses.note(c, now) })
	}
	return g.uses.take()
}

// passwordUses holds the uses that have not been taken yet. Its lock is taken last.
type passwordUses struct {
	mu     sync.Mutex
	latest map[useKey]PasswordUse
}

type useKey struct {
	passwordID int64
	port       netpolicy.Port
}

func (u *passwordUses) note(c *client, now time.Time) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.latest == nil {
		u.latest = map[useKey]PasswordUse{}
	}
	u.latest[useKey{c.password.ID, c.port}] = PasswordUse{
		PasswordID: c.password.ID, Port: c.port, At: now, Address: c.addr, ApplicationName: c.applicationName,
	}
}

func (u *passwordUses) take() []PasswordUse {
	u.mu.Lock()
	defer u.mu.Unlock()
	taken := slices.Collect(maps.Values(u.latest))
	u.latest = nil
	return taken
}
