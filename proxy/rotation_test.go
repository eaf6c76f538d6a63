package proxy_test

import (
	"testing"
	"time"

	"axiomdb/netpolicy"
	"axiomdb/proxy"
)

// rotate gives the first password an end, adds another for its branch, and returns that.
func (f *fixture) rotate(oldEnds time.Time) string {
	keys, password := f.newPassword(f.role)
	f.changeRole(func(r *proxy.Role) {
		r.Passwords[0].ExpiresAt = oldEnds
		r.Passwords = []proxy.Password{r.Passwords[0], keys}
	})
	return "password=" + password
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
	f.changeRole(func(r *proxy.Role) { r.Passwords = r.Passwords[1:] })
	f.expectEnd(conn, "28P01", "was rotated")
}
