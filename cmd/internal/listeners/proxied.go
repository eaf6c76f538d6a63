package listeners

import (
	"errors"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/pires/go-proxyproto"
)

const proxyHeaderTimeout = 5 * time.Second

// BehindProxies lets a connection from a trusted network begin with a PROXY header, whose client is then its
// RemoteAddr. That call waits for the first bytes, so it must not be made where connections are accepted.
func BehindProxies(listener net.Listener, trusted []netip.Prefix) net.Listener {
	return &proxyproto.Listener{
		Listener: listener, ReadHeaderTimeout: proxyHeaderTimeout,
		ConnPolicy: func(conn proxyproto.ConnPolicyOptions) (proxyproto.Policy, error) {
			tcp, _ := conn.Upstream.(*net.TCPAddr)
			peer := tcp.AddrPort().Addr().Unmap().WithZone("")
			if slices.ContainsFunc(trusted, func(network netip.Prefix) bool { return network.Contains(peer) }) {
				return proxyproto.USE, nil
			}
			return proxyproto.SKIP, nil
		},
		ValidateHeader: func(header *proxyproto.Header) error {
			if _, _, isTCP := header.TCPAddrs(); !isTCP && !header.Command.IsLocal() {
				return errors.New("the PROXY header is not that of a TCP connection")
			}
			return nil
		},
	}
}
