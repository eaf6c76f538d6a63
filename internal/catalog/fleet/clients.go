package fleet

import (
	"cmp"
	"context"
	"slices"

	"github.com/jackc/pgx/v5/pgxpool"

	"axiomdb/internal/catalog/db"
)

// maxIDLength keeps a question within a notification. No connection has a longer id.
const maxIDLength = 64

// Clients reaches the clients of all gateways. Its methods must not be called inside a
// transaction on the same pool, which could run dry.
type Clients struct{ Catalog *pgxpool.Pool }

// List returns the first clients of a branch whose serials are greater than after.
func (c Clients) List(ctx context.Context, projectID, branchID string, after int64, limit int) ([]Connection, error) {
	all, err := c.gather(ctx, message{Kind: listClients, ProjectID: projectID, BranchID: branchID, After: after, Limit: limit})
	slices.SortFunc(all, func(a, b Connection) int { return cmp.Compare(a.Serial, b.Serial) })
	return all[:min(len(all), limit)], err
}

// Find returns a client of a branch, or nil.
func (c Clients) Find(ctx context.Context, projectID, branchID, id string) (*Connection, error) {
	if len(id) > maxIDLength {
		return nil, nil
	}
	found, err := c.gather(ctx, message{Kind: findClient, ProjectID: projectID, BranchID: branchID, ConnectionID: id})
	if len(found) == 0 {
		return nil, err
	}
	return &found[0], nil
}

// End ends a client of a branch, if it is still there.
func (c Clients) End(ctx context.Context, projectID, branchID, id string) error {
	_, err := c.gather(ctx, message{Kind: endClient, ProjectID: projectID, BranchID: branchID, ConnectionID: id})
	return err
}

func (c Clients) gather(ctx context.Context, question message) (all []Connection, err error) {
	answers, err := ask(ctx, db.New(c.Catalog), question)
	for _, a := range answers {
		all = append(all, a.Connections...)
	}
	return all, err
}
