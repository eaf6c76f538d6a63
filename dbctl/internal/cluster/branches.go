package cluster

import (
	"context"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"
)

// BranchDatabases returns the name of each branch's database, by the branch's id.
func (c *Cluster) BranchDatabases(ctx context.Context) (map[string]string, error) {
	rows, _ := c.pool.Query(ctx, `SELECT marker, datname FROM `+platformDatabases+` d WHERE starts_with(marker, $1) AND NOT half_dropped`, branchMarkerPrefix)
	found := map[string]string{}
	var marker, name string
	_, err := pgx.ForEachRow(rows, []any{&marker, &name}, func() error {
		found[strings.TrimPrefix(marker, branchMarkerPrefix)] = name
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("list the branches' databases: %w", err)
	}
	return found, nil
}
