// Package listeners binds the platform's ports, and judges whether clients can reach them.
package listeners

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"github.com/pires/go-proxyproto"
)

// searchLength is how many ports after a taken default are tried.
const searchLength = 100

// Memory keeps ports from one start to the next, so that saved URLs go on working.
type Memory interface {
	Ports() (map[string]uint16, error)
	RememberPorts(map[string]uint16) error
}

// Set holds listeners by name. The flag of the one named x is --x-listen.
type Set map[string]net.Listener

// Close closes those that are still open.
func (s Set) Close() {
	for _, listener := range s {
		_ = listener.Close()
	}
}

// Bound returns the address that a TCP listener has.
func Bound(listener net.Listener) netip.AddrPort {
	bound := listener.Addr().(*net.TCPAddr).AddrPort()
	return netip.AddrPortFrom(bound.Addr().Unmap(), bound.Port())
}

// Open binds every address or none. A movable one gets the port it had last time,
// or else the first free one from its own on.
func Open(addresses map[string]Address, memory Memory, logger *slog.Logger) (Set, error) {
	remembered, err := memory.Ports()
	if err != nil {
		return nil, err
	}
	b := binder{set: Set{}, ports: map[string]uint16{}, logger: logger}
	maps.Copy(b.ports, remembered)
	// In this order no search takes the port that another listener asks for.
	for _, pass := range []func(string, Address) error{b.bindFixed, b.bindUsual, b.bindNextFree} {
		for _, name := range slices.Sorted(maps.Keys(addresses)) {
			if b.set[name] != nil {
				continue
			}
			if err := pass(name, addresses[name]); err != nil {
				b.set.Close()
				return nil, fmt.Errorf("%w: choose another address with --%s-listen", err, name)
			}
		}
	}
	if !maps.Equal(b.ports, remembered) {
		if err := memory.RememberPorts(b.ports); err != nil {
			b.set.Close()
			return nil, err
		}
	}
	return b.set, nil
}

type binder struct {
	set    Set
	ports  map[string]uint16
	logger *slog.Logger
}

func (b binder) bindFixed(name string, address Address) error {
	if address.Movable {
		return nil
	}
	listener, err := net.Listen("tcp", address.String())
	if err == nil {
		b.set[name] = listener
	}
	return err
}

func (b binder) bindUsual(name string, address Address) error {
	if port := b.ports[name]; port != 0 {
		address.Port = port
	}
	return b.bindIfFree(name, address)
}

func (b binder) bindNextFree(name string, address Address) error {
	first, previous := address.Port, b.ports[name]
	for port := int(first); port <= min(int(first)+searchLength, math.MaxUint16); port++ {
		address.Port = uint16(port)
		if err := b.bindIfFree(name, address); err != nil {
			return err
		}
		switch {
		case b.set[name] == nil:
			continue
		case previous == 0:
			b.logger.Warn("the default port is taken; using the next free one from now on", "listener", name, "default", first, "port", port)
		default:
			b.logger.Warn("the port of the last start is taken; saved URLs must change to the new one", "listener", name, "previous", previous, "port", port)
		}
		return nil
	}
	return fmt.Errorf("ports %d to %d are all taken", first, address.Port)
}

func (b binder) bindIfFree(name string, address Address) error {
	// Clients try ::1 first for "localhost", and would meet whoever has the port there.
	ipv6, err := net.Listen("tcp", Address{Host: "::1", Port: address.Port}.String())
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil
	}
	if err == nil {
		defer ipv6.Close()
	}
	listener, err := net.Listen("tcp", address.String())
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil
	}
	if err == nil {
		b.set[name], b.ports[name] = listener, address.Port
	}
	return err
}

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
