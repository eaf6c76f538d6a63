package proxy

import (
	"cmp"
	"slices"

	"axiomdb/proxy/internal/refusal"
)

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
