package proxy_test

import (
	"testing"
	"time"

	"axiomdb/netpolicy"
	"axiomdb/proxy"
)

func TestBackendsOutliveANewURLButNotAMove(t *testing.T) {
	onEachPort(t, func(f *fixture, port netpolicy.Port) {
		f.change(func(p *proxy.Project) { p.PoolSize = 2 })
		conn := f.connect(port)
		f.query(conn, "BEGIN")

		f.changeServer(func(c *proxy.Server) { c.Config.Password = "another admin password" })
		f.leave(f.connect(port)) // A login brings the pool up to date.
		f.expect(conn, "SELECT 1", "1")

		f.changeServer(func(c *proxy.Server) { c.Config.Host += "/." }) // Another name of the socket's folder.
		f.expectEnd(conn, "08006")
		f.expect(f.connect(port), "SELECT 1", "1")
	})
}

func TestBranchThatMovesTakesItsBudgetAlong(t *testing.T) {
	onEachPort(t, func(f *fixture, port netpolicy.Port) {
		conn := f.connect(port)
		f.query(conn, "BEGIN")
		f.awaitMetric(100, "budget_backends", "cls_test")

		f.changeServer(func(s *proxy.Server) { s.ID, s.MaxBackends = "srv_next", 7 })
		f.expectEnd(conn, "57P01")
		f.expect(f.connect(port), "SELECT 1", "1")
		f.awaitMetric(7, "budget_backends", "srv_next")
		f.awaitMetric(-1, "budget_backends", "cls_test")
	})
}

func TestFullServerSparesTheProjectsBranchOnAnother(t *testing.T) {
	f := start(t, proxy.Config{WaitTimeout: 200 * time.Millisecond})
	f.setBudget(20, 100)
	other := &proxy.Server{ID: "srv_other", Config: f.server().Config, MaxBackends: 20}
	password := f.addBranch(proxy.Branch{ID: "br_other", Slug: "other", Database: f.database, Status: "active", Server: other, Main: true})
	if first, second := len(f.holdAll("dbname=postgres")), len(f.holdAll("dbname=postgres password="+password)); first != 16 || second != 16 {
		t.Errorf("the branches hold %d and %d backends, where each server has 16 for one", first, second)
	}
}
