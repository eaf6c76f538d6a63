package listeners

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

const maxHostLength = 253

var hostName = regexp.MustCompile(`^([a-z0-9_]([a-z0-9_-]{0,61}[a-z0-9_])?\.)*([a-z0-9_]([a-z0-9_-]{0,61}[a-z0-9_])?)$`)

// Address is where to listen.
type Address struct {
	Host string // Empty for every interface.
	Port uint16 // 0 for any free one.
	// Movable lets another port stand in if this one is taken. It is for defaults.
	Movable bool
}

// ParseAddress reads "host:port", "[v6]:port" or ":port".
func ParseAddress(text string) (Address, error) {
	host, portText, err := net.SplitHostPort(text)
	if err != nil {
		return Address{}, errors.New("write host:port, such as 127.0.0.1:5432, [::1]:5432, or :5432 for every interface")
	}
	port, err := strconv.ParseUint(portText, 10, 16)
	if err != nil {
		return Address{}, errors.New("a port is a number from 0 to 65535")
	}
	if _, err := netip.ParseAddr(host); err != nil && host != "" && !isHostName(strings.ToLower(host)) {
		return Address{}, errors.New("the host is neither an IP address nor a name")
	}
	return Address{Host: host, Port: uint16(port)}, nil
}

func (a Address) String() string { return net.JoinHostPort(a.Host, strconv.Itoa(int(a.Port))) }

// ParsePublicHost returns the canonical form of a host that clients connect to: a lower-case name, or an address without brackets.
func ParsePublicHost(text string) (string, error) {
	bare := text
	if strings.HasPrefix(text, "[") && strings.HasSuffix(text, "]") {
		bare = text[1 : len(text)-1]
	}
	if addr, err := netip.ParseAddr(bare); err == nil {
		if addr.Unmap().IsUnspecified() || addr.Zone() != "" {
			return "", errors.New("clients cannot connect to that address: give the name or address by which they know this machine")
		}
		return addr.Unmap().String(), nil
	}
	if name := strings.TrimSuffix(strings.ToLower(text), "."); isHostName(name) {
		return name, nil
	}
	return "", errors.New("write an IP address or an ASCII host name such as db.example.com, without scheme or port")
}

func isHostName(name string) bool {
	// Ending in a number, it is a mistyped IPv4 address.
	lastLabel := name[strings.LastIndex(name, ".")+1:]
	return len(name) <= maxHostLength && hostName.MatchString(name) && strings.Trim(lastLabel, "0123456789") != ""
}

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
