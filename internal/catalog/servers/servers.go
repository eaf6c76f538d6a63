// Package servers is the one way from a branch to its PostgreSQL server, for the gateway, the API and the worker.
//
// It takes two steps. A Resolver reads from the catalog which server a branch's server_id names, and touches
// no server. Server.Address then needs no catalog, so it works during an outage of that, and may wake the server.
package servers

import (
	"context"
	"slices"

	"axiomdb/internal/catalog/clusters"
)

// Wake says whether a caller's work is a reason for a server to run.
type Wake bool

const (
	// MayWake is for what a user has asked for: logins, the routes that run SQL, and jobs.
	MayWake Wake = true
	// NoWake is for sampling, health checks and listing.
	NoWake Wake = false
)

// Server is a PostgreSQL server that branches live on.
type Server struct {
	ID, Name string
	Default  bool // it is the default cluster

	url string
	err error
}

// Address returns the admin's URL, ready for pgx and for libpq, or why this process cannot use the server.
// A changed URL means that connections must be made anew. Every server is a cluster, and those never sleep.
func (s Server) Address(context.Context, Wake) (string, error) { return s.url, s.err }

// Resolver finds servers in the catalog.
type Resolver struct{ Clusters clusters.Registry }

// All returns the servers that are in use.
func (r Resolver) All(ctx context.Context) ([]Server, error) {
	registered, err := r.Clusters.All(ctx)
	all := make([]Server, len(registered))
	for i, c := range registered {
		all[i] = Server{ID: c.ID, Name: c.Name, Default: c.Default, url: c.URL, err: c.Err}
	}
	return all, err
}

// Find returns one server. If that has been removed, its Address says so.
func (r Resolver) Find(ctx context.Context, id string) (Server, error) {
	all, err := r.All(ctx)
	if i := slices.IndexFunc(all, func(s Server) bool { return s.ID == id }); i >= 0 {
		return all[i], nil
	}
	return Server{ID: id, Name: id, err: clusters.ErrUnknown}, err
}
