package proxy_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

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

// addHolder gives someone a password of their own, and returns the setting that logs in with it.
func (f *fixture) addHolder(id string) string {
	keys, password := f.newPassword(f.role)
	keys.HolderID = id
	f.changeRole(func(r *proxy.Role) { r.Passwords = append(r.Passwords, keys) })
	return "password=" + password
}

func (f *fixture) removeHolder(id string) {
	f.changeRole(func(r *proxy.Role) {
		r.Passwords = slices.DeleteFunc(r.Passwords, func(p proxy.Password) bool { return p.HolderID == id })
	})
}

func TestPasswordThatEndsTakesItsClientsWhateverTheyDoAndNoOthers(t *testing.T) {
	f := startTransactions(t, 2)
	f.setBudget(3, 2)
	f.dedicate(atOnce)
	f.changeServer(func(s *proxy.Server) { s.SleepAfter = 0 })
	leaver, stayer := f.addHolder("usr_leaver"), f.addHolder("usr_stayer")
	idle, queued, otherQueued := f.connect(pooled, leaver), f.connect(pooled, leaver), f.connect(pooled, stayer)
	holders := []*pgconn.PgConn{f.connect(pooled, stayer), f.connect(pooled), f.connect(direct, stayer)}
	for _, conn := range holders {
		f.query(conn, "BEGIN")
	}

	// Those that wait end while no backend comes free.
	waiting, otherWaiting := f.background(queued, "CREATE TABLE left_behind ()"), f.background(otherQueued, "SELECT 1")
	f.awaitMetric(2, "pool_waiting_clients", "br_main")
	loggingIn := make(chan error, 1)
	go func() {
		_, err := f.tryConnect(direct, leaver)
		loggingIn <- err
	}()
	f.await("the direct login to wait", func() bool { return f.gateway.LoginsUnderWay() == 1 })
	f.removeHolder("usr_leaver")
	f.expectEnd(idle, "28P01", "revoked")
	f.expectError(<-waiting, "28P01", "revoked")
	f.expectError(<-loggingIn, "28P01", "revoked")
	for _, conn := range holders {
		f.expect(conn, "COMMIT; SELECT to_regclass('left_behind') IS NULL", "t")
	}
	if err := <-otherWaiting; err != nil {
		t.Error(err)
	}

	f.leave(holders[2])
	leaver = f.addHolder("usr_leaver")
	running := []<-chan error{f.background(f.connect(direct, leaver), "SELECT pg_sleep(60)"), f.background(f.connect(pooled, leaver), "SELECT pg_sleep(60)")}
	f.awaitBackends(sleeping, 2)
	f.removeHolder("usr_leaver")
	for _, result := range running {
		f.expectError(<-result, "28P01", "revoked")
	}
	f.awaitBackends(sleeping, 0)
	f.expect(holders[0], "SELECT 1", "1")
}

func TestGatewayTellsWhosePasswordsAreInUse(t *testing.T) {
	f := startParallel(t)
	expectUses := func(connected bool, want ...string) {
		t.Helper()
		var got []string
		for _, use := range f.gateway.TakePasswordUses(connected) {
			got = append(got, fmt.Sprint(use.PasswordID, " ", use.Port, " ", use.Address, " ", use.ApplicationName))
		}
		if slices.Sort(got); !slices.Equal(got, want) {
			t.Errorf("the uses are %q, want %q", got, want)
		}
	}
	own := f.addHolder("usr_ann")
	shared := f.connect(direct, "application_name=psql")
	f.connect(pooled, own, "application_name=shop")
	if c := f.gateway.Connections("proj_test", "br_main"); len(c) != 2 || c[0].HolderID != "" || c[1].HolderID != "usr_ann" {
		t.Errorf("the connections are %+v", c)
	}
	expectUses(false, "1 direct 127.0.0.1 psql", "2 pooled 127.0.0.1 shop")
	expectUses(false)
	f.leaveAndWait(shared)
	expectUses(false, "1 direct 127.0.0.1 psql")
	expectUses(true, "2 pooled 127.0.0.1 shop")
}
