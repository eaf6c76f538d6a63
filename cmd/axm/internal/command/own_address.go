package command

import (
	"context"
	"net"
	"net/netip"
	"net/url"
	"slices"

	"axiomdb/cmd/axm/internal/client"
)

// ownAddresses returns those from which the gateway at databaseURL may see us come.
func (a *app) ownAddresses(ctx context.Context, databaseURL string) ([]netip.Addr, error) {
	current, err := client.Get[struct{ IP netip.Addr }](ctx, a.api, client.Path("network", "current-ip"))
	if err != nil || !current.IP.IsLoopback() {
		return []netip.Addr{current.IP}, err
	}
	// Where these fail, loopback is still worth a try.
	var gateway []netip.Addr
	if target, err := url.Parse(databaseURL); err == nil {
		gateway, _ = net.DefaultResolver.LookupNetIP(ctx, "ip", target.Hostname())
	}
	interfaces, _ := net.InterfaceAddrs()
	return localSources(gateway, interfaces), nil
}

// localSources is for the server's own machine, where axm reaches the API over loopback. A driver reaches
// localhost by either of its addresses, and a public host that is this machine from that very address.
func localSources(gateway []netip.Addr, interfaces []net.Addr) []netip.Addr {
	sources := []netip.Addr{netip.MustParseAddr("127.0.0.1"), netip.IPv6Loopback()}
	for _, addr := range gateway {
		addr = addr.Unmap()
		ours := slices.ContainsFunc(interfaces, func(own net.Addr) bool {
			prefix, err := netip.ParsePrefix(own.String())
			return err == nil && prefix.Addr() == addr
		})
		if ours && !slices.Contains(sources, addr) {
			sources = append(sources, addr)
		}
	}
	return sources
}
