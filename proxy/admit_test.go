package proxy_test

import (
	"fmt"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"axiomdb/netpolicy"
	"axiomdb/proxy"
)

func TestRefusalsHaveTheirCodesAndTouchNoBackend(t *testing.T) {
	onEachPort(t, func(f *fixture, port netpolicy.Port) {
		past := time.Now().Add(-time.Second)
		otherPassword := f.addBranch(proxy.Branch{ID: "br_a", Slug: "other", Database: "other", Status: "active"})
		into := func(status string, expiresAt time.Time) string {
			name := fmt.Sprint(status, expiresAt.Unix())
			password := f.addBranch(proxy.Branch{ID: "br_" + name, Slug: "child", Database: name, Status: status, ExpiresAt: expiresAt})
			return "dbname=" + name + " password=" + password
		}
		wrongPassword := fmt.Sprintf(`password authentication failed for user "%s"`, f.role)
		for _, c := range []struct{ settings, code, text string }{
			{"sslmode=disable", "28000", "sslmode=require"},
			{"user=nobody", "28000", fmt.Sprintf("from 127.0.0.1 on the %s port (%d)", port, f.ports[port])},
			{"password=wrong", "28P01", wrongPassword},
			{"password=" + otherPassword, "28P01", wrongPassword},
			{"dbname=other", "28P01", wrongPassword},
			{"dbname=nowhere password=wrong", "28P01", wrongPassword},
			{"dbname=nowhere", "3D000", `database "nowhere" does not exist`},
			{"dbname=template1", "3D000", `database "template1" does not exist`},
			{"replication=true", "0A000", "physical replication"},
			{"user=" + f.role + "_unknown", "28P01", "password authentication failed"},
			{into("creating", time.Time{}), "57P03", "still being created"},
			{into("expired", past), "57P03", "/extend"},
			{into("active", past), "57P03", `has expired: before it is dropped, bring it back with "axm branches extend br_`},
			{into("failed", time.Time{}), "57P03", "has failed"},
			{into("deleting", time.Time{}), "57P03", "being deleted"},
		} {
			_, err := f.tryConnect(port, c.settings)
			f.expectError(err, c.code, c.text)
		}
		f.expect(f.admin, "SELECT sessions <= 1 AND numbackends = 1 FROM pg_stat_database WHERE datname = current_database()", "t")
	})
}

func TestUnknownRoleAndUnlistedAddressLookAlike(t *testing.T) {
	f := startParallel(t)
	f.change(func(p *proxy.Project) { p.Policy = allow("192.0.2.0/24", netpolicy.BothPorts, time.Time{}) })
	_, unlisted := f.tryConnect(pooled)
	_, unknown := f.tryConnect(pooled, "user=nobody")
	f.expectError(unlisted, "28000", `"axm network allow 127.0.0.1/32" or POST /v1/projects/:id/network/rules {"cidr": "127.0.0.1/32"}`)
	if got := strings.ReplaceAll(unlisted.Error(), f.role, "nobody"); got != unknown.Error() {
		t.Errorf("they differ:\n%s\n%s", got, unknown)
	}
}

func TestChangeThatWasNotAnnouncedYetCountsAtOnce(t *testing.T) {
	f := startParallel(t)
	announced := f.project.Load()
	password := f.addBranch(proxy.Branch{ID: "br_new", Slug: "new", Database: f.database, Status: "active"})
	latest := f.project.Load()
	unlisted := *latest
	unlisted.Policy = nil
	for _, stale := range []*proxy.Project{nil, &unlisted, announced} {
		f.project.Store(stale)
		f.unannounced.Store(latest)
		f.leave(f.connect(direct, "password="+password))
	}
}

func TestConnectionCapNamesItself(t *testing.T) {
	onEachPort(t, func(f *fixture, port netpolicy.Port) {
		f.change(func(p *proxy.Project) { p.MaxDirectClients, p.MaxPooledClients = 2, 2 })
		f.connect(port)
		second := f.connect(port)
		_, err := f.tryConnect(port)
		f.expectError(err, "53300", fmt.Sprintf("max_%s_clients is 2", port))

		f.leave(second)
		f.await("a free place", func() bool {
			_, err := f.tryConnect(port)
			return err == nil
		})
	})
}

func TestConnectionCapsAreForEachBranch(t *testing.T) {
	onEachPort(t, func(f *fixture, port netpolicy.Port) {
		f.change(func(p *proxy.Project) { p.MaxDirectClients, p.MaxPooledClients = 2, 2 })
		for _, login := range []string{f.addChild("first"), f.addChild("second"), ""} {
			f.expect(f.connect(port, login), "SELECT 1", "1")
			f.connect(port, login)
			_, err := f.tryConnect(port, login)
			f.expectError(err, "53300", "for this branch")
		}
	})
}

func TestClusterDownIsReportedWithoutItsDetails(t *testing.T) {
	onEachPort(t, func(f *fixture, port netpolicy.Port) {
		up := f.project.Load()
		nowhere := filepath.Join(f.TempDir(), "absent")
		f.changeServer(func(s *proxy.Server) { s.Config.Host, s.Config.Fallbacks = nowhere, nil })
		_, err := f.tryConnect(port)
		if f.expectError(err, "57P03", "try again"); strings.Contains(err.Error(), nowhere) {
			f.Errorf("the client learned the cluster's address: %v", err)
		}
		f.project.Store(up)
		f.expect(f.connect(port), "SELECT 1", "1")
	})
}

func TestRightPasswordWorksAmidFailures(t *testing.T) {
	f := startParallel(t)
	var guesses sync.WaitGroup
	for range 30 {
		guesses.Go(func() {
			_, err := f.tryConnect(pooled, "password=wrong")
			f.expectError(err, "28P01")
		})
	}
	f.await("the failures", func() bool { return f.metric("refusals_total", "pooled", "wrong_password") == 30 })
	f.expect(f.connect(pooled), "SELECT 1", "1")
	guesses.Wait()
}

func TestNarrowerPolicyEndsOpenSessions(t *testing.T) {
	f := startParallel(t)
	onDirect, onPooled := f.connect(direct), f.connect(pooled)
	f.change(func(p *proxy.Project) { p.Policy = allow("127.0.0.1/32", netpolicy.RuntimePort, time.Time{}) })
	f.expectEnd(onDirect, "28000", "no longer admits 127.0.0.1 on the direct port")
	f.expect(onPooled, "SELECT 1", "1")

	f.change(func(p *proxy.Project) {
		p.Policy = allow("127.0.0.1/32", netpolicy.RuntimePort, time.Now().Add(time.Second))
	})
	f.expectEnd(onPooled, "28000", "pooled port")
}
