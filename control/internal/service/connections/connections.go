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
	"axiomdb/internal/catalog/fleet"
)

// Service holds the rules of live connections.
type Service struct {
	Clients Clients
	Cursors *paging.Cursors
	Guard   *access.Guard
}

// Clients reaches the clients of all gateways, as fleet.Clients does.
type Clients interface {
	List(ctx context.Context, projectID, branchID string, after int64, limit int) ([]fleet.Connection, error)
	Find(ctx context.Context, projectID, branchID, id string) (*fleet.Connection, error)
	End(ctx context.Context, projectID, branchID, id string) error
}

// Connection is a client of the gateway.
type Connection struct {
	ID     string `json:"id"`
	Serial int64  `json:"-"`

	Address         netip.Addr `json:"address"`
	Port            string     `json:"port"`
	PoolMode        string     `json:"pool_mode,omitempty"`
	Role            string     `json:"role"`
	Database        string     `json:"database_name"`
	ApplicationName string     `json:"application_name"`
	State           string     `json:"state"`
	PinReason       string     `json:"pin_reason,omitempty"`
	ConnectedAt     time.Time  `json:"connected_at"`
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
	return paging.PageOf(p, later, func(c fleet.Connection) (Connection, int64) { return describeConnection(c), c.Serial }), nil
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
	return describeConnection(*found), gatewayError(s.Clients.End(ctx, a.Project.ID, branchID, id))
}

// describeConnection repairs the name, which is in the client's encoding.
func describeConnection(c fleet.Connection) Connection {
	c.ApplicationName = strings.ToValidUTF8(c.ApplicationName, "\ufffd")
	c.ConnectedAt = c.ConnectedAt.UTC().Truncate(time.Microsecond)
	return Connection(c)
}

func gatewayError(err error) error {
	if errors.Is(err, fleet.ErrSilent) {
		return fault.New(fault.Unavailable, "%v: try again in a moment", err)
	}
	return err
}
