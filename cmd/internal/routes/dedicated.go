package routes

import (
	"context"
	"errors"
	"fmt"
	"net"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/servers"
	"axiomdb/proxy"
)

// superuserConnections is the superuser_reserved_connections of every dedicated server.
const superuserConnections = 10

// compileDedicated needs nothing but the route, so a server that nobody uses costs only this memory.
func (d *Directory) compileDedicated(b catalog.BranchRoute) (*proxy.Server, error) {
	server := d.resolver().Dedicated(b.ServerID, b.Host)
	config, err := server.Config()
	if err != nil {
		return nil, err
	}
	// The API and restores log in as a project's role, so they need some that are not the superuser's.
	budget := b.MaxConnections - superuserConnections - min(10, b.MaxConnections/5)
	return &proxy.Server{
		ID: b.ServerID, Config: &config.Config, MaxBackends: max(1, budget),
		Link: link{server}, WakeTimeout: servers.WakeTimeout, SleepAfter: b.SleepAfter,
	}, nil
}

// link implements proxy.Link.
type link struct{ server *servers.Dedicated }

func (l link) LogIn(ctx context.Context, wrap func(net.Conn) net.Conn, login func(context.Context, pgconn.DialFunc) error) error {
	return forGateway(l.server.LogIn(ctx, servers.MayWake, wrap, login))
}

func (l link) DialAwake(ctx context.Context) (net.Conn, error) {
	return l.server.Dial(ctx, servers.NoWake, nil)
}

// connectAdmin wakes the server.
func (l link) connectAdmin(ctx context.Context) (*pgx.Conn, error) {
	config, err := l.server.Config()
	if err != nil {
		return nil, err
	}
	config.RuntimeParams["application_name"] = applicationName
	conn, err := l.server.Connect(ctx, servers.MayWake, config)
	return conn, forGateway(err)
}

// forGateway marks the errors for which the gateway has a refusal of its own.
func forGateway(err error) error {
	for ofHost, ofGateway := range map[error]error{
		servers.ErrNoMemory: proxy.ErrNoMemory, servers.ErrFailed: proxy.ErrServerFailed,
		servers.ErrNotHere: proxy.ErrServerMissing, servers.ErrNoAddress: proxy.ErrNoHostAddress,
	} {
		if errors.Is(err, ofHost) {
			return fmt.Errorf("%w: %w", ofGateway, err)
		}
	}
	return err
}
