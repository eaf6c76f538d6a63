package proxy

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"axiomdb/proxy/internal/pool"
	"axiomdb/proxy/internal/refusal"
)

// Connection is a client that has logged in.
type Connection struct {
	ID     string
	Serial int64 // grows with each login

	Address        netip.Addr
	Port           string // direct or pooled
	PoolMode       string // session or transaction; empty on the direct port
	Role, Database string
	HolderID       string // whose password it gave; empty for a shared one
	// ApplicationName is as the client gave it at its login, cut to 63 bytes.
	ApplicationName string

	State       string // idle, waiting, active or idle in transaction
	PinReason   string // why it keeps its backend in transaction mode, if it does
	ConnectedAt time.Time
}

// Connections returns the clients of a branch, oldest first.
func (g *Gateway) Connections(projectID, branchID string) (connections []Connection) {
	g.eachClientOf(projectID, branchID, func(c *client) {
		status := c.session.Status()
		connections = append(connections, Connection{
			ID: c.id, Serial: c.serial, Address: c.addr, Port: c.port.String(),
			PoolMode: [...]string{pool.Direct: "", pool.Session: "session", pool.Transaction: "transaction"}[c.mode],
			Role:     c.role, Database: cmp.Or(c.scratch, c.database), HolderID: c.password.HolderID, ApplicationName: c.applicationName,
			State: status.State, PinReason: status.Pin, ConnectedAt: c.connectedAt,
		})
	})
	slices.SortFunc(connections, func(a, b Connection) int { return cmp.Compare(a.Serial, b.Serial) })
	return connections
}

// EndConnection ends a client of a branch, if it is still there. Its open transaction is rolled back.
func (g *Gateway) EndConnection(projectID, branchID, id string) {
	g.eachClientOf(projectID, branchID, func(c *client) {
		if c.id == id {
			c.session.End(refusal.EndedByUser())
		}
	})
}

func (g *Gateway) eachClientOf(projectID, branchID string, do func(*client)) {
	if t := g.tenants.find(projectID); t != nil {
		t.eachClient(func(c *client) {
			if c.branchID == branchID {
				do(c)
			}
		})
	}
}

// EndForFullDisk ends the clients that hold these backends of a database. Call it
// before the backends are terminated, for which PostgreSQL itself gives no reason.
func (g *Gateway) EndForFullDisk(database string, processIDs []uint32) {
	for _, t := range g.tenants.all() {
		t.eachClient(func(c *client) {
			if cmp.Or(c.scratch, c.database) == database && slices.Contains(processIDs, c.session.BackendProcessID()) {
				c.session.End(refusal.DiskFull())
			}
		})
	}
}
