package platform

import (
	"cmp"
	"net"
	"os"
	"strconv"

	"axiomdb/cmd/internal/datadir"
	"axiomdb/cmd/internal/listeners"
	"axiomdb/dbctl"
)

// DefaultHostAddress adds a port to the address of a host. Another port stands in if that one is taken.
func DefaultHostAddress(host string) listeners.Address {
	return listeners.Address{Host: host, Port: 5434, Movable: true}
}

func (c Config) hasEmbeddedDefault() bool { return c.Program == Serve && c.ClusterURL == "" }

// IsHost reports whether the program runs dedicated servers. One that has done so goes on, also if it is given --cluster-url later.
func (c Config) IsHost() bool {
	_, unused := os.Stat(datadir.HostPathIn(c.DataDir))
	return c.Program.RunsWorker() && (c.HostDir != "" || c.hasEmbeddedDefault() || unused == nil)
}

// hostAddress is nil if no other program can need one, as none reaches an embedded catalog.
func (c Config) hostAddress() *listeners.Address {
	if c.HostAddress == nil && c.IsHost() && c.CatalogURL != "" {
		return new(DefaultHostAddress("127.0.0.1"))
	}
	return c.HostAddress
}

func (p *Platform) hostConfig() *dbctl.HostConfig {
	if !p.config.IsHost() {
		return nil
	}
	config := &dbctl.HostConfig{
		Dir: cmp.Or(p.config.HostDir, datadir.HostPathIn(p.dir.Path())), Embedded: p.config.hasEmbeddedDefault(), Offered: p.config.HostDir != "",
		Memory: p.config.HostMemory, Options: p.config.PGOptions, Guard: &p.diskGuard,
	}
	if address := p.config.hostAddress(); address != nil {
		config.Address = net.JoinHostPort(address.Host, strconv.Itoa(int(p.bound(hostListener).Port())))
	}
	return config
}
