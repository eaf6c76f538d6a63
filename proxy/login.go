package proxy

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"runtime/debug"
	"slices"
	"time"

	"axiomdb/netpolicy"
	"axiomdb/proxy/internal/login"
	"axiomdb/proxy/internal/refusal"
	"axiomdb/proxy/internal/socket"
	"axiomdb/proxy/internal/wire"
)

// refusalTimeout lets a refusal go out although the login's own time is up.
const refusalTimeout = time.Second

// handleLogin owns raw until it is closed or a session has it.
func (g *Gateway) handleLogin(ctx context.Context, raw net.Conn, from origin, slot *login.Slot) {
	defer func() {
		if panicked := recover(); panicked != nil {
			_ = raw.Close()
			g.report(from, refusal.Internal(fmt.Errorf("panic: %v\n%s", panicked, debug.Stack())))
		}
	}()
	started := time.Now()
	deadline := started.Add(g.config.LoginTimeout)
	loginCtx, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	_ = raw.SetDeadline(deadline)

	conn := login.NewConn(socket.NewTransport(raw))
	stopWatching := context.AfterFunc(ctx, func() { _ = raw.SetReadDeadline(time.Now()) })
	var found route
	var startup *wire.Startup
	from, err := g.readProxyHeader(conn, from)
	if err == nil {
		slot.MoveTo(from.addr)
		found, startup, err = g.identify(ctx, conn, from)
	}
	if !stopWatching() {
		err = ctx.Err()
	}
	if err == nil && startup != nil {
		slot.Leave()
		admitted, cancel := context.WithDeadline(ctx, deadline.Add(found.branch.Server.WakeTimeout))
		defer cancel()
		if err = g.startSession(admitted, conn, from, found, found.startupSettings(startup.Settings)); err == nil {
			g.series.LoginTime.WithLabelValues(from.port.String()).Observe(time.Since(started).Seconds())
			return
		}
	}
	if reason := refusal.From(err); reason != nil {
		g.report(from, reason)
		g.slowGuessing(loginCtx, from, reason)
		_ = raw.SetWriteDeadline(time.Now().Add(refusalTimeout))
		conn.Refuse(reason)
	}
	conn.Close()
}

// identify returns no startup for a cancel request, which it has carried out.
func (g *Gateway) identify(ctx context.Context, conn *login.Conn, from origin) (route, *wire.Startup, error) {
	packet, err := conn.Negotiate(&g.identities)
	if err != nil {
		return route{}, nil, err
	}
	startup, ok := packet.(*wire.Startup)
	if !ok {
		g.cancelAnywhere(ctx, from, packet.(wire.CancelKey))
		return route{}, nil, nil
	}
	found, err := g.admit(ctx, conn, from, startup)
	return found, startup, err
}

func (g *Gateway) slowGuessing(ctx context.Context, from origin, reason *refusal.Error) {
	if !reason.IsGuess() {
		return
	}
	select {
	case <-time.After(g.throttle.Fail(from.addr, time.Now())):
	case <-ctx.Done():
	}
}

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

// readProxyHeader returns the client that a trusted balancer names, and otherwise the peer itself.
func (g *Gateway) readProxyHeader(conn *login.Conn, peer origin) (origin, error) {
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
