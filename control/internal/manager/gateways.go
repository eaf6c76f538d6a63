package manager

import (
	"context"
	"errors"
	"slices"

	"axiomdb/control/internal/fault"
	"axiomdb/internal/catalog/fleet"
)

// Gateway reaches the live clients of branches.
type Gateway interface {
	Connections(projectID, branchID string) []Connection
	EndConnection(projectID, branchID, id string)
}

// liveClients has the methods of fleet.Clients.
type liveClients interface {
	List(ctx context.Context, projectID, branchID string, after int64, limit int) ([]fleet.Connection, error)
	Find(ctx context.Context, projectID, branchID, id string) (*fleet.Connection, error)
	End(ctx context.Context, projectID, branchID, id string) error
}

func (m *Manager) liveClients() liveClients {
	if m.gateway != nil {
		return oneGateway{m.gateway}
	}
	return fleet.Clients{Catalog: m.pool}
}

func gatewayError(err error) error {
	if errors.Is(err, fleet.ErrSilent) {
		return fault.New(fault.Unavailable, "%v: try again in a moment", err)
	}
	return err
}

// oneGateway stands in for the catalog's gateways.
type oneGateway struct{ Gateway }

func (g oneGateway) List(_ context.Context, projectID, branchID string, after int64, limit int) (later []fleet.Connection, _ error) {
	for _, c := range g.Connections(projectID, branchID) {
		if c.Serial > after && len(later) < limit {
			later = append(later, fleet.Connection(c))
		}
	}
	return later, nil
}

func (g oneGateway) Find(_ context.Context, projectID, branchID, id string) (*fleet.Connection, error) {
	live := g.Connections(projectID, branchID)
	if i := slices.IndexFunc(live, func(c Connection) bool { return c.ID == id }); i >= 0 {
		return new(fleet.Connection(live[i])), nil
	}
	return nil, nil
}

func (g oneGateway) End(_ context.Context, projectID, branchID, id string) error {
	g.EndConnection(projectID, branchID, id)
	return nil
}
