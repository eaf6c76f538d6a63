package proxy_test

import (
	"testing"

	"axiomdb/netpolicy"
	"axiomdb/proxy"
)

func (f *fixture) changeCluster(edit func(*proxy.Cluster)) {
	f.change(func(p *proxy.Project) {
		cluster := *p.Cluster
		cluster.Config = cluster.Config.Copy()
		edit(&cluster)
		p.Cluster = &cluster
	})
}

func TestBackendsOutliveANewURLButNotAMove(t *testing.T) {
	onEachPort(t, func(f *fixture, port netpolicy.Port) {
		f.change(func(p *proxy.Project) { p.PoolSize = 2 })
		conn := f.connect(port)
		f.query(conn, "BEGIN")

		f.changeCluster(func(c *proxy.Cluster) { c.Config.Password = "another admin password" })
		f.leave(f.connect(port)) // A login brings the pool up to date.
		f.expect(conn, "SELECT 1", "1")

		f.changeCluster(func(c *proxy.Cluster) { c.Config.Host += "/." }) // Another name of the socket's folder.
		f.expectEnd(conn, "08006")
		f.expect(f.connect(port), "SELECT 1", "1")
	})
}
