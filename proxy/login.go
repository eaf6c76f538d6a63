package proxy

import (
	"context"
	"fmt"
	"net"
	"runtime/debug"
	"time"

	"axiomdb/proxy/internal/login"
	"axiomdb/proxy/internal/refusal"
	"axiomdb/proxy/internal/socket"
	"axiomdb/proxy/internal/wire"
)

// refusalTimeout lets a refusal go out although the login's own time is up.
const refusalTimeout = time.Second

// handleLogin owns raw until it is closed or a session has it.
func (g *Gateway) handleLogin(ctx context.Context, raw net.Conn, from origin, seat *login.Seat) {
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
	from, err := g.lookBehindProxy(conn, from)
	if err == nil {
		seat.MoveTo(from.addr)
		found, startup, err = g.identify(loginCtx, conn, from)
	}
	if !stopWatching() {
		err = ctx.Err()
	}
	if err == nil && startup != nil {
		seat.Leave()
		if err = g.startSession(loginCtx, conn, from, found, found.startupSettings(startup.Settings)); err == nil {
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
