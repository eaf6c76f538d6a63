package api

import (
	"bytes"
	"net/netip"
	"slices"
	"strings"
)

// clientAddr is the address that the audit trail, the rate limits and "current" mean.
func (r *request) clientAddr() netip.Addr {
	peer, _ := netip.AddrFromSlice(r.http.RemoteIP())
	return behindProxies(peer.Unmap(), r.http.Request.Header.PeekAll("X-Forwarded-For"), r.server.TrustedProxies)
}

// behindProxies follows X-Forwarded-For from its end, where each proxy adds its own peer,
// for as long as a trusted one vouches for the next entry. The rest is the client's invention.
func behindProxies(addr netip.Addr, headers [][]byte, trusted []netip.Prefix) netip.Addr {
	rest := string(bytes.Join(headers, []byte(",")))
	for rest != "" && slices.ContainsFunc(trusted, func(network netip.Prefix) bool { return network.Contains(addr) }) {
		comma := strings.LastIndexByte(rest, ',')
		hop, ok := parseHop(strings.TrimSpace(rest[comma+1:]))
		if !ok {
			break
		}
		addr, rest = hop, rest[:max(comma, 0)]
	}
	return addr
}

// parseHop also takes the port that some balancers add.
func parseHop(text string) (netip.Addr, bool) {
	addr, err := netip.ParseAddr(text)
	if err != nil {
		withPort, _ := netip.ParseAddrPort(text)
		addr = withPort.Addr()
	}
	return addr.Unmap().WithZone(""), addr.IsValid()
}
