package listeners

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"
)

const resolveTimeout = 2 * time.Second

// PublicHost is what this machine knows of the host in issued URLs.
type PublicHost struct {
	name     string
	resolved []netip.Addr
	local    []netip.Addr // Of this machine's interfaces.
}

// Resolve looks host up. It connects to nothing, since the host may be anyone's.
func Resolve(ctx context.Context, host string) (PublicHost, error) {
	ctx, cancel := context.WithTimeout(ctx, resolveTimeout)
	defer cancel()
	resolved, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	if err != nil {
		return PublicHost{}, err
	}
	interfaces, err := net.InterfaceAddrs()
	if err != nil {
		return PublicHost{}, fmt.Errorf("list this machine's addresses: %w", err)
	}
	h := PublicHost{name: host}
	for _, addr := range resolved {
		h.resolved = append(h.resolved, addr.Unmap())
	}
	for _, network := range interfaces {
		if prefix, err := netip.ParsePrefix(network.String()); err == nil {
			h.local = append(h.local, prefix.Addr().Unmap())
		}
	}
	return h, nil
}

// Obstacle says why clients of the host would miss a listener on bound, or returns "".
func (h PublicHost) Obstacle(bound netip.Addr) string {
	isLocal := func(addr netip.Addr) bool { return addr.IsLoopback() || slices.Contains(h.local, addr) }
	isRemote := func(addr netip.Addr) bool { return !addr.IsLoopback() }
	switch {
	case slices.Contains(h.resolved, bound.WithZone("")):
		return ""
	case bound.IsUnspecified() && !slices.ContainsFunc(h.resolved, isRemote):
		return fmt.Sprintf("it listens on every interface, but URLs that name %s work only on this machine", h.name)
	case bound.IsUnspecified() && slices.ContainsFunc(h.resolved, isLocal):
		return ""
	case !bound.IsLoopback() && !slices.ContainsFunc(h.resolved, isLocal):
		return fmt.Sprintf("%s is %v, not an address of this machine, which works only if NAT or a balancer forwards the port", h.name, h.resolved)
	default:
		return fmt.Sprintf("it listens only on %s, but %s is %v", bound, h.name, h.resolved)
	}
}
