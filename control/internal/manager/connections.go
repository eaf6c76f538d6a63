package manager

import (
	"context"
	"net/netip"
	"strings"
	"time"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/fleet"
)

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
func (m *Manager) ListConnections(ctx context.Context, c Caller, branchID string, request PageRequest) (Page[Connection], error) {
	a, err := m.openBranch(ctx, c, branchID, readConnections)
	if err != nil {
		return Page[Connection]{}, err
	}
	p, err := m.newPager("connections/"+branchID, request)
	if err != nil {
		return Page[Connection]{}, err
	}
	later, err := m.liveClients().List(ctx, a.project.ID, branchID, p.after, int(p.rowLimit()))
	if err != nil {
		return Page[Connection]{}, gatewayError(err)
	}
	return pageOf(p, later, func(c fleet.Connection) (Connection, int64) { return describeConnection(c), c.Serial }), nil
}

// EndConnection ends one client, and returns it as it was.
func (m *Manager) EndConnection(ctx context.Context, c Caller, branchID, id string) (Connection, error) {
	a, err := m.openBranch(ctx, c, branchID, endConnection)
	if err != nil {
		return Connection{}, err
	}
	// The gateways are asked outside the transaction, which holds the project's lock.
	found, err := m.liveClients().Find(ctx, a.project.ID, branchID, id)
	if err != nil {
		return Connection{}, gatewayError(err)
	}
	err = m.changeBranch(ctx, c, branchID, endConnection, func(tx catalog.Tx, a access) error {
		if found == nil {
			return notFound("connection", id)
		}
		return a.record(ctx, tx, audit.ConnectionEnded{ConnectionID: id, Address: found.Address, Port: found.Port, Role: found.Role})
	})
	if err != nil {
		return Connection{}, err
	}
	return describeConnection(*found), gatewayError(m.liveClients().End(ctx, a.project.ID, branchID, id))
}

// describeConnection repairs the name, which is in the client's encoding.
func describeConnection(c fleet.Connection) Connection {
	c.ApplicationName = strings.ToValidUTF8(c.ApplicationName, "\ufffd")
	c.ConnectedAt = c.ConnectedAt.UTC().Truncate(time.Microsecond)
	return Connection(c)
}
