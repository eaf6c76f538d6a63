// Package backend holds the gateway's connections to PostgreSQL.
package backend

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"axiomdb/internal/pg/pgurl"
	"axiomdb/proxy/internal/socket"
	"axiomdb/proxy/internal/wire"
)

const (
	dialTimeout = 10 * time.Second

	// Together these give the worker about 5 s to restore a password.
	passwordAttempts = 8
	passwordPause    = 20 * time.Millisecond
)

// Link leads to a dedicated server through its host. Its streams need no TLS of the caller's.
type Link interface {
	// LogIn wakes the server, and calls login with a way to it, perhaps several times. It limits how long both take.
	// What login dials is wrap's result for a socket, or a *tls.Conn around that.
	LogIn(ctx context.Context, wrap func(net.Conn) net.Conn, login func(context.Context, pgconn.DialFunc) error) error

	// DialAwake fails if the server sleeps.
	DialAwake(ctx context.Context) (net.Conn, error)
}

// Target says where to log in, and as whom.
type Target struct {
	Server                   *pgconn.Config  // only its hosts and TLS settings count
	Dial                     pgconn.DialFunc // nil for an ordinary one
	Link                     Link            // nil for a cluster
	Database, Role, Password string
	Loops                    *socket.Loops

	// RestorePassword asks for Password to be put back, after a tenant has changed it.
	RestorePassword func(context.Context)
}

// MovedFrom reports whether the server now has none of the hosts that it had before.
func (t Target) MovedFrom(before Target) bool {
	if before.Server == nil || before.Server == t.Server {
		return false
	}
	hosts := pgurl.Hosts(t.Server)
	return !slices.ContainsFunc(pgurl.Hosts(before.Server), func(h pgurl.Host) bool { return slices.Contains(hosts, h) })
}

// Dial logs in. Close or Abandon must end the backend.
func Dial(ctx context.Context, target Target, settings Settings) (*Conn, error) {
	config := target.Server.Copy()
	config.Database, config.User, config.Password = target.Database, target.Role, target.Password
	config.RuntimeParams = settings.values
	config.MinProtocolVersion, config.MaxProtocolVersion = "3.0", "3.0" // What clients are told.
	logIn := target.throughLink
	if target.Link == nil { // A link keeps its own time.
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, dialTimeout)
		defer cancel()
		logIn = target.toCluster
	}
	var pg *pgconn.PgConn
	var last host
	var lastSocket net.Conn
	err := persist(ctx, target.RestorePassword, func() (err error) {
		pg, last, lastSocket, err = logIn(ctx, config.Copy())
		return err
	})
	if err != nil {
		return nil, err
	}
	hijacked, err := hijack(ctx, pg)
	if err != nil {
		_ = pg.Close(ctx)
		return nil, fmt.Errorf("take over backend: %w", err)
	}
	var unfollow func()
	last.term, unfollow = pgurl.Term(lastSocket)
	adopted, err := target.Loops.Adopt(hijacked.Conn)
	if err != nil {
		unfollow()
		_ = hijacked.Conn.Close()
		return nil, err
	}
	last.tls, last.directTLS = hijacked.TLSConfig, config.SSLNegotiation == "direct"
	c := &Conn{
		Settings:   settings,
		Parameters: hijacked.ParameterStatuses,
		Greeting:   GreetingOf(hijacked.ParameterStatuses),
		key:        wire.NewCancelKey(hijacked.PID, hijacked.SecretKey),
		host:       last,
		socket:     adopted,
		gone:       make(chan struct{}),
	}
	c.resetState()
	disarm := context.AfterFunc(last.term, c.Sever)
	c.unfollow = func() {
		disarm()
		unfollow()
	}
	adopted.Start(receiver{c}, 0)
	return c, nil
}

func (t Target) throughLink(ctx context.Context, config *pgconn.Config) (pg *pgconn.PgConn, _ host, _ net.Conn, err error) {
	wrap := func(conn net.Conn) net.Conn { return socket.NewTransport(conn) }
	err = t.Link.LogIn(ctx, wrap, func(ctx context.Context, dial pgconn.DialFunc) (err error) {
		config := config.Copy()
		config.DialFunc = dial
		pg, err = pgconn.ConnectConfig(ctx, config)
		return err
	})
	return pg, host{link: t.Link}, nil, err
}

// toCluster also returns the host that took the login, which of several was dialed last, and its socket.
func (t Target) toCluster(ctx context.Context, config *pgconn.Config) (*pgconn.PgConn, host, net.Conn, error) {
	if len(pgurl.Hosts(config)) > 1 {
		config.ValidateConnect = pgurl.RefuseStandby
	}
	dial := t.Dial
	if dial == nil {
		dial = new(net.Dialer).DialContext
	}
	var last host
	var lastSocket net.Conn
	config.DialFunc = func(ctx context.Context, network, address string) (conn net.Conn, err error) {
		if lastSocket, err = dial(ctx, network, address); err != nil {
			return nil, err
		}
		if last = (host{network: network, address: address}); network == "tcp" {
			last.address = lastSocket.RemoteAddr().String() // A name may stand for another machine later.
		}
		return socket.NewTransport(lastSocket), nil
	}
	pg, err := pgconn.ConnectConfig(ctx, config)
	if err != nil {
		return nil, host{}, nil, err
	}
	return pg, last, lastSocket, nil
}

// persist repeats a login whose failure will soon pass.
func persist(ctx context.Context, restorePassword func(context.Context), logIn func() error) error {
	const invalidPassword, noDatabase = "28P01", "3D000"
	for attempt := 0; ; attempt++ {
		err := logIn()
		if errors.Is(err, pgurl.ErrReplaced) && attempt == 0 {
			continue // The new primary may come earlier in the list.
		}
		refusal, refused := errors.AsType[*pgconn.PgError](err)
		if refused && refusal.Code == noDatabase && attempt == 0 {
			continue // A login that has waited for a reset's swap finds the database under another name.
		}
		if !refused || refusal.Code != invalidPassword || restorePassword == nil || attempt == passwordAttempts {
			return err
		}
		restorePassword(ctx)
		select {
		case <-time.After(passwordPause << attempt):
		case <-ctx.Done():
			return err
		}
	}
}

func hijack(ctx context.Context, pg *pgconn.PgConn) (*pgconn.HijackedConn, error) {
	if err := pg.SyncConn(ctx); err != nil {
		return nil, err
	}
	return pg.Hijack()
}
