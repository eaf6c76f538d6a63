package cluster

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"
)

// Replace builds a database aside, as Build does, and swaps it for the branch's. The old one
// is then retired under the job's id. If that job has retired one already, fill is not called.
func (c *Cluster) Replace(ctx context.Context, p Project, d Database, jobID string, fill func(*Build) error) error {
	b := c.newBuild(p, d)
	b.retires = &Retired{JobID: jobID, BranchID: d.BranchID, ProjectID: p.ID}
	if err := checkNames(jobID, b.retires.newName()); err != nil {
		return err
	}
	return b.run(ctx, fill)
}

// swap is one transaction, so the branch is never closed or missing. Its first rename keeps
// new logins waiting, which then fail and can be repeated at once.
func (b *Build) swap(ctx context.Context) error {
	old, err := locate(ctx, b.conn, b.target)
	if err != nil {
		return err
	}
	sql := fmt.Sprintf(`
		ALTER DATABASE %[1]s RENAME TO %[2]s; COMMENT ON DATABASE %[2]s IS %[3]s; REVOKE ALL ON DATABASE %[2]s FROM PUBLIC, %[4]s;
		ALTER DATABASE %[5]s RENAME TO %[1]s; COMMENT ON DATABASE %[1]s IS %[6]s`,
		Quote(old.Name), Quote(b.retires.newName()), Literal(b.retires.marker()), quoteList(b.project.RoleNames()),
		Quote(b.name), Literal(b.target.marker()))
	err = b.cluster.despite(ctx, blockers{project: b.project, strangers: true}, b.conn, func() error {
		return b.cluster.evicting(ctx, b.conn, old.Name, sql)
	})
	if HasCode(err, objectInUse) {
		return fmt.Errorf("a session that the cluster's admin role may not end, or a prepared transaction, keeps the old content in use: %w", err)
	}
	return err
}

// hasSwapped is true from the swap until the retired database is dropped.
func (b *Build) hasSwapped(ctx context.Context, conn *pgx.Conn) (bool, error) {
	if b.retires == nil {
		return false, nil
	}
	found, err := listRetired(ctx, conn, func(r Retired) bool { return r.JobID == b.retires.JobID })
	return len(found) > 0, err
}
