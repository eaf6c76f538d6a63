package proxy

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
	"log/slog"
	"net/netip"
	"time"
)

// Config sets up a Gateway. A limit left at zero takes its default.
type Config struct {
	Directory Directory

	// Certificate is called for each login. It returns a new pointer when the certificate changes.
	Certificate func() *tls.Certificate

	// TrustedProxies are the networks whose connections may begin with a PROXY protocol header.
	TrustedProxies []netip.Prefix

	// Peers may be left out for a gateway that is the only one.
	Peers Peers

	// Logger defaults to slog.Default.
	Logger *slog.Logger

	// LoginTimeout covers a whole login, from the first byte, but for the wait for a server to wake. The default is 10 s.
	LoginTimeout time.Duration

	// WaitTimeout is how long a pooled client waits for a backend. The default is 30 s:
	// a shorter one turns bursts into errors, a longer one hides a pool that is too small.
	WaitTimeout time.Duration

	// IdleBackendTimeout closes a backend that no client has used. The default is 10 minutes.
	IdleBackendTimeout time.Duration

	// IdleInTransactionTimeout ends a pooled client that holds a transaction open and sends nothing. The default is 5 minutes.
	IdleInTransactionTimeout time.Duration

	// DrainTimeout is how long open transactions may go on at shutdown. The default is 30 s.
	DrainTimeout time.Duration

	// MaxPendingLogins caps the clients that have not logged in yet. The default is 4,096.
	MaxPendingLogins int
}

func (c Config) withDefaults() Config {
	if c.Peers == nil {
		c.Peers = alone{}
	}
	c.Logger = cmp.Or(c.Logger, slog.Default())
	c.LoginTimeout = cmp.Or(c.LoginTimeout, 10*time.Second)
	c.WaitTimeout = cmp.Or(c.WaitTimeout, 30*time.Second)
	c.IdleBackendTimeout = cmp.Or(c.IdleBackendTimeout, 10*time.Minute)
	c.IdleInTransactionTimeout = cmp.Or(c.IdleInTransactionTimeout, 5*time.Minute)
	c.DrainTimeout = cmp.Or(c.DrainTimeout, 30*time.Second)
	c.MaxPendingLogins = cmp.Or(c.MaxPendingLogins, 4096)
	return c
}

// Peers are the gateways that serve the same projects.
type Peers interface {
	// Count returns how many there are, this one included. Each takes an equal share
	// of a cluster's backends. It must not block.
	Count() int

	// Cancel has each of the others call its Gateway.Cancel, and reports whether one knew the key.
	Cancel(ctx context.Context, processID, secret uint32) bool

	// CancelSecret is the same for all of them, and known to no client.
	CancelSecret() []byte
}

// alone is the Peers of a gateway that has none.
type alone struct{}

func (alone) Count() int                                  { return 1 }
func (alone) Cancel(context.Context, uint32, uint32) bool { return false }
func (alone) CancelSecret() []byte                        { return []byte(rand.Text()) }
