package pgurl

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

// linger is how long the hosts are still watched after the last connection has closed.
const linger = 30 * time.Second

// ErrReplaced is in the error of a connection whose server is no longer the primary.
var ErrReplaced = errors.New("the server is no longer the primary")

// Follow changes a configuration with several hosts, and so all later copies of it: connections go
// only to the primary, without waiting for any other host, and are closed when it is replaced.
// For that it watches every host, with the login that config has now, while connections are open.
func Follow(config *pgconn.Config) { (&follower{hosts: Hosts(config)}).follow(config) }

func (f *follower) follow(config *pgconn.Config) {
	if len(f.hosts) < 2 {
		return
	}
	f.login.Store(config.Copy())
	config.DialFunc, config.ValidateConnect = f.dial, RefuseStandby
	// The dialer resolves the name, and only the primary's.
	config.LookupFunc = func(_ context.Context, name string) ([]string, error) { return []string{name}, nil }
}

// RefuseStandby is a pgconn.ValidateConnectFunc that needs no query.
func RefuseStandby(_ context.Context, conn *pgconn.PgConn) error {
	if conn.ParameterStatus("in_hot_standby") == "on" {
		return pgconn.ErrStandbyConnection
	}
	return nil
}

// Term is for whoever takes a connection's socket over. term ends when its server is no longer
// the primary, which is never if conn is not followed. The hosts are watched until release is called.
func Term(conn net.Conn) (term context.Context, release func()) {
	followed, ok := conn.(*followedConn)
	if !ok {
		return context.Background(), func() {}
	}
	_, release = followed.follower.hold()
	return followed.term, release
}

type follower struct {
	login atomic.Pointer[pgconn.Config]
	hosts []Host

	mu      sync.Mutex
	watch   *watch // nil while nobody needs one
	holders int
	idle    *time.Timer
}

// hold keeps the hosts watched until release is called.
func (f *follower) hold() (w *watch, release func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.holders++; f.watch == nil {
		f.watch = startWatch(f.login.Load, f.hosts)
	}
	return f.watch, sync.OnceFunc(f.release)
}

func (f *follower) release() {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.holders--; f.idle == nil {
		f.idle = time.AfterFunc(linger, f.stopIfUnused)
	}
	f.idle.Reset(linger)
}

func (f *follower) stopIfUnused() {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.holders == 0 && f.watch != nil {
		f.watch.stop()
		f.watch = nil
	}
}

func (f *follower) dial(ctx context.Context, network, address string) (net.Conn, error) {
	host := slices.IndexFunc(f.hosts, func(h Host) bool {
		_, candidate := pgconn.NetworkAddress(h.Name, h.Port)
		return candidate == address
	})
	if host < 0 { // A cancel request, which goes to a connection's IP address.
		return f.login.Load().DialFunc(ctx, network, address)
	}
	w, release := f.hold()
	term, err := w.termOf(ctx, host)
	if err != nil {
		release()
		return nil, err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(term, cancel)()
	conn, err := f.login.Load().DialFunc(ctx, network, address)
	if err != nil {
		release()
		return nil, blame(term, "dial", err)
	}
	disarm := context.AfterFunc(term, func() { _ = conn.Close() })
	return &followedConn{Conn: conn, follower: f, term: term, release: func() {
		disarm()
		release()
	}}, nil
}

// blame names the end of the term as the cause of err, if it has ended.
func blame(term context.Context, operation string, err error) error {
	if err != nil && term.Err() != nil {
		return &net.OpError{Op: operation, Err: ErrReplaced}
	}
	return err
}

type followedConn struct {
	net.Conn
	follower *follower
	term     context.Context
	release  func()
}

func (c *followedConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	return n, blame(c.term, "read", err)
}

func (c *followedConn) Write(p []byte) (int, error) {
	n, err := c.Conn.Write(p)
	return n, blame(c.term, "write", err)
}

func (c *followedConn) Close() error {
	c.release()
	return c.Conn.Close()
}

func (c *followedConn) SyscallConn() (syscall.RawConn, error) {
	socket, ok := c.Conn.(syscall.Conn)
	if !ok {
		return nil, fmt.Errorf("a %T is not a socket", c.Conn)
	}
	return socket.SyscallConn()
}
