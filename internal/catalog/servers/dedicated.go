package servers

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"axiomdb/internal/catalog"
	"axiomdb/internal/pulse"
	"axiomdb/internal/secrets"
)

const (
	// WakeTimeout bounds a login to a dedicated server: the wait for memory, and a start that may have to recover from a crash.
	WakeTimeout = MemoryWait + 90*time.Second

	// loginTimeout is for a server that has taken the connection.
	loginTimeout = 10 * time.Second

	// redialTime is for how long a server may turn logins away because it is stopping or starting.
	redialTime              = 30 * time.Second
	firstPause, longerPause = 5 * time.Millisecond, 200 * time.Millisecond
)

// Dedicated is the way to one dedicated server. It holds no connection, and needs no catalog.
type Dedicated struct {
	id    string
	host  catalog.HostRoute
	local LocalHost
	key   *secrets.MasterKey
}

// Dedicated returns the way to a server of this host.
func (r Resolver) Dedicated(serverID string, host catalog.HostRoute) *Dedicated {
	return &Dedicated{id: serverID, host: host, local: r.Host, key: r.Clusters.Key}
}

// HostID is the id of the server's host.
func (d *Dedicated) HostID() string { return d.host.ID }

// baseConfig spells out what the environment's PG variables could otherwise change.
var baseConfig = sync.OnceValues(func() (*pgx.ConnConfig, error) {
	return pgx.ParseConfig(`host=unused port=5432 user=postgres dbname=postgres password=unused connect_timeout=0
		sslmode=disable sslnegotiation=postgres channel_binding=disable target_session_attrs=any`)
})

// Config logs in as the superuser, but only through Connect or LogIn. It names the host's folder
// as its host, so a server that was restored elsewhere has another.
func (d *Dedicated) Config() (*pgx.ConnConfig, error) {
	base, err := baseConfig()
	if err != nil {
		return nil, err
	}
	config := base.Copy()
	config.Host, config.Password = "folder-"+d.host.FolderID, d.key.SuperuserPassword()
	config.RuntimeParams = map[string]string{"application_name": "axiomdb", "search_path": "pg_catalog"}
	config.LookupFunc = func(_ context.Context, name string) ([]string, error) { return []string{name}, nil }
	config.DialFunc = func(ctx context.Context, _, _ string) (net.Conn, error) { return d.Dial(ctx, NoWake, nil) }
	return config, nil
}

// Dial returns a stream that is ready for a startup message or a cancel request, and needs no TLS of the caller's.
// wrap, if not nil, is put around the socket, below any TLS.
func (d *Dedicated) Dial(ctx context.Context, wake Wake, wrap func(net.Conn) net.Conn) (net.Conn, error) {
	if wrap == nil {
		wrap = func(conn net.Conn) net.Conn { return conn }
	}
	if d.local == nil || d.local.ID() != d.host.ID || d.local.FolderID() != d.host.FolderID {
		return d.dialPort(ctx, wake, wrap)
	}
	conn, err := d.local.Dial(ctx, d.id, wake)
	if err != nil {
		return nil, err
	}
	return wrap(conn), nil
}

// Connect is LogIn for pgx. config comes from Config.
func (d *Dedicated) Connect(ctx context.Context, wake Wake, config *pgx.ConnConfig) (conn *pgx.Conn, err error) {
	err = d.LogIn(ctx, wake, nil, func(ctx context.Context, dial pgconn.DialFunc) (err error) {
		config := config.Copy()
		config.DialFunc = dial
		conn, err = pgx.ConnectConfig(ctx, config)
		return err
	})
	return conn, err
}

// LogIn dials, and calls login with a DialFunc for a copy of Config. If the server may be woken and turns
// the login away because it is stopping or starting, LogIn does both again: nothing has run yet.
func (d *Dedicated) LogIn(ctx context.Context, wake Wake, wrap func(net.Conn) net.Conn, login func(context.Context, pgconn.DialFunc) error) error {
	ctx, cancel := context.WithTimeout(ctx, WakeTimeout)
	defer cancel()
	var giveUp time.Time
	for pause := firstPause; ; pause = min(2*pause, longerPause) {
		err := d.logInOnce(ctx, wake, wrap, login)
		if err == nil || wake == NoWake || !isStoppingOrStarting(err) {
			return err
		}
		if giveUp.IsZero() {
			giveUp = time.Now().Add(redialTime)
		}
		if time.Now().After(giveUp) || pulse.Sleep(ctx, pause) != nil {
			return err
		}
	}
}

func (d *Dedicated) logInOnce(ctx context.Context, wake Wake, wrap func(net.Conn) net.Conn, login func(context.Context, pgconn.DialFunc) error) error {
	conn, err := d.Dial(ctx, wake, wrap)
	if err != nil {
		return fmt.Errorf("reach server %s on host %s: %w", d.id, d.host.Name, err)
	}
	ctx, cancel := context.WithTimeout(ctx, loginTimeout)
	defer cancel()
	var taken atomic.Bool
	err = login(ctx, func(ctx context.Context, _, _ string) (net.Conn, error) {
		if taken.Swap(true) { // pgx dials again to cancel, which is no reason to wake.
			return d.Dial(ctx, NoWake, nil)
		}
		return conn, nil
	})
	if err != nil {
		_ = conn.Close()
	}
	return err
}

func isStoppingOrStarting(err error) bool {
	const adminShutdown, crashShutdown, cannotConnectNow = "57P01", "57P02", "57P03"
	if pgErr, ok := errors.AsType[*pgconn.PgError](err); ok {
		return pgErr.Code == adminShutdown || pgErr.Code == crashShutdown || pgErr.Code == cannotConnectNow
	}
	if errors.Is(err, errHostDown) || codeOf(err) != otherCode {
		return false
	}
	for _, dropped := range []error{errSocketClosed, io.EOF, io.ErrUnexpectedEOF, pgconn.ErrConnClosed, syscall.ECONNRESET, syscall.ECONNREFUSED, syscall.EPIPE, syscall.EAGAIN, fs.ErrNotExist} {
		if errors.Is(err, dropped) {
			return true
		}
	}
	return false
}
