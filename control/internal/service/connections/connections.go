// Package connections lists and ends the gateways' clients.
package connections

import (
	"context"
	"errors"
	"net/netip"
	"strings"
	"time"

	"axiomdb/control/internal/access"
	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/paging"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/fleet"
)

// Service holds the rules of live connections.
type Service struct {
	Clients Clients
	Cursors *paging.Cursors
	Guard   *access.Guard
	Queries *db.Queries
}

// Clients reaches the clients of all gateways, as fleet.Clients does.
type Clients interface {
	List(ctx context.Context, projectID, branchID string, after int64, limit int) ([]fleet.Connection, error)
	Find(ctx context.Context, projectID, branchID, id string) (*fleet.Connection, error)
	End(ctx context.Context, projectID, branchID, id string) error
}

// Connection is a client of the gateway.
type Connection struct {
	ID string `json:"id"`

	Address         netip.Addr `json:"address"`
	Port            string     `json:"port"`
	PoolMode        string     `json:"pool_mode,omitempty"`
	Role            string     `json:"role"`
	Database        string     `json:"database_name"`
	ApplicationName string     `json:"application_name"`
	State           string     `json:"state"`
	PinReason       string     `json:"pin_reason,omitempty"`
	ConnectedAt     time.Time  `json:"connected_at"`

	// Whose password the client gave. Both are null for a shared one.
	HolderID *string `json:"holder_id"`
	Holder   *string `json:"holder"` // a user's address or a token's name
	Shared   bool    `json:"shared"`
}

// ListConnections returns the live clients of a branch, oldest first.
func (s *Service) ListConnections(ctx context.Context, c access.Caller, branchID string, request paging.Request) (paging.Page[Connection], error) {
	a, err := s.Guard.OpenBranch(ctx, c, branchID, access.ReadConnections)
	if err != nil {
		return paging.Page[Connection]{}, err
	}
	p, err := s.Cursors.NewPager("connections/"+branchID, request)
	if err != nil {
		return paging.Page[Connection]{}, err
	}
	later, err := s.Clients.List(ctx, a.Project.ID, branchID, p.After, int(p.RowLimit()))
	if err != nil {
		return paging.Page[Connection]{}, gatewayError(err)
	}
	holders, err := s.nameHolders(ctx, later...)
	if err != nil {
		return paging.Page[Connection]{}, err
	}
	return paging.PageOf(p, later, func(c fleet.Connection) (Connection, int64) { return describeConnection(c, holders), c.Serial }), nil
}

// EndConnection ends one client, and returns it as it was.
func (s *Service) EndConnection(ctx context.Context, c access.Caller, branchID, id string) (Connection, error) {
	a, err := s.Guard.OpenBranch(ctx, c, branchID, access.EndConnection)
	if err != nil {
		return Connection{}, err
	}
	// The gateways are asked outside the transaction, which holds the project's lock.
	found, err := s.Clients.Find(ctx, a.Project.ID, branchID, id)
	if err != nil {
		return Connection{}, gatewayError(err)
	}
	err = s.Guard.ChangeBranch(ctx, c, branchID, access.EndConnection, func(tx catalog.Tx, a access.Grant) error {
		if found == nil {
			return access.NotFound("connection", id)
		}
		return a.Record(ctx, tx, audit.ConnectionEnded{ConnectionID: id, Address: found.Address, Port: found.Port, Role: found.Role})
	})
	if err != nil {
		return Connection{}, err
	}
	if err := s.Clients.End(ctx, a.Project.ID, branchID, id); err != nil {
		return Connection{}, gatewayError(err)
	}
	holders, err := s.nameHolders(ctx, *found)
	return describeConnection(*found, holders), err
}

// nameHolders returns names by id.
func (s *Service) nameHolders(ctx context.Context, connections ...fleet.Connection) (map[string]*string, error) {
	ids := make([]string, len(connections))
	for i, c := range connections {
		ids[i] = c.HolderID
	}
	rows, err := s.Queries.NamePasswordHolders(ctx, ids)
	holders := make(map[string]*string, len(rows))
	for _, row := range rows {
		holders[row.ID] = &row.Name
	}
	return holders, err
}

func describeConnection(c fleet.Connection, holders map[string]*string) Connection {
	described := Connection{
		ID: c.ID, Address: c.Address, Port: c.Port, PoolMode: c.PoolMode, Role: c.Role, Database: c.Database,
		ApplicationName: strings.ToValidUTF8(c.ApplicationName, "\ufffd"), // It is in the client's encoding.
		State:           c.State, PinReason: c.PinReason, ConnectedAt: c.ConnectedAt.UTC().Truncate(time.Microsecond),
		Holder: holders[c.HolderID], Shared: c.HolderID == "",
	}
	if !described.Shared {
		described.HolderID = &c.HolderID
	}
	return described
}

func gatewayError(err error) error {
	if errors.Is(err, fleet.ErrSilent) {
		return fault.New(fault.Unavailable, "%v: try again in a moment", err)
	}
	return err
}
