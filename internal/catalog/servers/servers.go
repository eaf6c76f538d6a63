// Package servers is the one way from a branch to its PostgreSQL server, for the gateway, the API and the worker.
//
// It takes two steps. A Resolver reads from the catalog which server a branch's server_id names, and touches
// no server. Connecting then needs no catalog, so it works during an outage of that. A cluster has a URL. A dedicated
// server is reached through its host, which may wake it: directly in the host's process, and otherwise at the port that Serve runs.
package servers

import (
	"context"
	"errors"
	"net"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/clusters"
	"axiomdb/internal/catalog/db"
)

// Wake says whether a caller's work is a reason for a server to run.
type Wake int

const (
	// NoWake is for sampling, health checks and listing.
	NoWake Wake = iota
	// WakeToRead is for backups and the sources of copies. They change nothing, so the server may sleep again at once.
	WakeToRead
	// MayWake is for what a user has asked for: logins, the routes that run SQL, and jobs.
	MayWake
)

// Why a host gives no connection.
var (
	ErrAsleep   = errors.New("the branch's server is sleeping")
	ErrNoMemory = errors.New("the host has no memory free to wake the branch's server")
	ErrNotHere  = errors.New("the host does not have the branch's server")
	ErrFailed   = errors.New("the branch's server does not start")
)

// MemoryWait is how long a login may wait for other servers to sleep, before it gets ErrNoMemory.
const MemoryWait = 30 * time.Second

// LocalHost is the host that runs in this process.
type LocalHost interface {
	// ID and FolderID are those of its row in the catalog.
	ID() string
	FolderID() string
	// Dial connects to a server's private socket. It needs no catalog. A server that is
	// going to sleep may still refuse the login, and then has run nothing: dial again.
	Dial(ctx context.Context, serverID string, wake Wake) (net.Conn, error)
}

// Server is a PostgreSQL server that branches live on.
type Server struct {
	ID, Name string
	Default  bool // it is the default cluster
	// Dedicated is nil for a cluster.
	Dedicated *Dedicated

	url string
	err error
}

// URL returns a cluster's admin URL, ready for pgx and for libpq, or why this process cannot use the server.
// A changed URL means that connections must be made anew.
func (s Server) URL() (string, error) { return s.url, s.err }

// Resolver finds servers in the catalog.
type Resolver struct {
	Clusters clusters.Registry
	Host     LocalHost // nil if none runs in this process
}

// All returns the clusters that are in use.
func (r Resolver) All(ctx context.Context) ([]Server, error) {
	registered, err := r.Clusters.All(ctx)
	all := make([]Server, len(registered))
	for i, c := range registered {
		all[i] = Server{ID: c.ID, Name: c.Name, Default: c.Default, url: c.URL, err: c.Err}
	}
	return all, err
}

// Find returns one server. If that has been removed, its URL says so.
func (r Resolver) Find(ctx context.Context, id string) (Server, error) {
	all, err := r.All(ctx)
	if i := slices.IndexFunc(all, func(s Server) bool { return s.ID == id }); i >= 0 {
		return all[i], nil
	}
	unknown := Server{ID: id, Name: id, err: clusters.ErrUnknown}
	if err != nil {
		return unknown, err
	}
	host, err := db.New(r.Clusters.Catalog).GetHostOfServer(ctx, id)
	if errors.Is(err, pgx.ErrNoRows) {
		return unknown, nil
	} else if err != nil {
		return unknown, err
	}
	return Server{ID: id, Name: id, Dedicated: r.Dedicated(id, catalog.HostRoute(host)), err: errors.New("a dedicated server has no URL")}, nil
}
