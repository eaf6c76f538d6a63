package proxy

import (
	"net"
	"net/netip"
	"slices"

	"axiomdb/netpolicy"
	"axiomdb/proxy/internal/login"
	"axiomdb/proxy/internal/refusal"
)

// origin is where a client comes from and which port it came to.
type origin struct {
	addr       netip.Addr
	port       netpolicy.Port
	portNumber uint16
}

// originOf gives no address, which no policy admits, for anything but TCP.
func originOf(conn net.Conn, port netpolicy.Port) origin {
	remote, _ := conn.RemoteAddr().(*net.TCPAddr)
	local, _ := conn.LocalAddr().(*net.TCPAddr)
	return originBetween(remote.AddrPort(), local.AddrPort(), port)
}

func originBetween(client, server netip.AddrPort, port netpolicy.Port) origin {
	return origin{addr: netpolicy.HostPrefix(client.Addr()).Addr(), port: port, portNumber: server.Port()}
}

func (g *Gateway) trusts(addr netip.Addr) bool {
	return slices.ContainsFunc(g.config.TrustedProxies, func(network netip.Prefix) bool { return network.Contains(addr) })
}

// lookBehindProxy returns the client that a trusted balancer names, and otherwise the peer itself.
func (g *Gateway) lookBehindProxy(conn *login.Conn, peer origin) (origin, error) {
	if found, err := conn.StartsWithProxyHeader(); err != nil || !found {
		return peer, err
	}
	if !g.trusts(peer.addr) {
		return peer, refusal.UntrustedProxy(peer.addr)
	}
	header, err := conn.ReadProxyHeader()
	if err != nil || !header.Source.IsValid() {
		return peer, err
	}
	return originBetween(header.Source, header.Destination, peer.port), nil
}
