package proxy_test

import (
	"testing"
	"time"

	"axiomdb/netpolicy"
	"axiomdb/proxy"
)

// rotate gives the first password an end, adds another for its branch, and returns that.
func (f *fixture) rotate(oldEnds time.Time) string {
	credential := f.key.NewCredential(f.role)
	f.change(func(p *proxy.Project) {
		role := *p.Roles[f.role]
		old := role.Passwords[0]
		old.ExpiresAt = oldEnds
		role.Passwords = []proxy.Password{old, {Branch: old.Branch, StoredKey: credential.Verifier.StoredKey, ServerKey: credential.Verifier.ServerKey}}
		p.Roles = map[string]*proxy.Role{f.role: &role}
	})
	return "password=" + credential.Password
}

func TestOldPasswordAndItsClientsEndWithTheOverlap(t *testing.T) {
	onEachPort(t, func(f *fixture, port netpolicy.Port) {
		f.change(func(p *proxy.Project) { p.PoolSize = 3 })
		before := f.connect(port)
		f.rotate(time.Now().Add(time.Hour))
		during := f.connect(port)
		f.query(during, "BEGIN")

		// The project does not change when the time is up.
		newPassword := f.rotate(time.Now().Add(time.Second))
		renewed := f.connect(port, newPassword)
		f.expectEnd(before, "28P01", "was rotated")
		f.expectEnd(during, "28P01", "was rotated")
		_, err := f.tryConnect(port)
		f.expectError(err, "28P01", "password authentication failed")
		f.expect(renewed, "SELECT 1", "1")
	})
}

func TestClientEndsWhenItsPasswordIsNoLongerListed(t *testing.T) {
	f := startParallel(t)
	conn := f.connect(pooled)
	f.rotate(time.Time{})
	f.change(func(p *proxy.Project) {
		role := *p.Roles[f.role]
		role.Passwords = role.Passwords[1:]
		p.Roles = map[string]*proxy.Role{f.role: &role}
	})
	f.expectEnd(conn, "28P01", "was rotated")
}
