package hosting

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
	"axiomdb/internal/names"
)

// ListedRoles returns a branch's active roles, and the one of this name if it is being added.
func (c Cleaner) ListedRoles(ctx context.Context, p cluster.Project, branchID, adding string) (listed []cluster.ListedRole, err error) {
	rows, err := c.DB.ListRolesOfBranch(ctx, branchID)
	if err != nil {
		return nil, fmt.Errorf("list the branch's roles: %w", err)
	}
	rows = slices.DeleteFunc(rows, func(r db.BranchRole) bool {
		return r.Status == catalog.Deleting || r.Status == catalog.Creating && r.Name != adding
	})
	if len(rows) == 0 {
		return nil, nil
	}
	changing, err := c.changingRoles(ctx, branchID) // After the rows, so that no change in them is missed.
	if err != nil {
		return nil, err
	}
	for _, row := range rows {
		listed = append(listed, cluster.ListedRole{
			Role:  cluster.Role{Name: row.Name, Password: c.Key.BackendPassword(p.ID, row.Name)},
			Login: row.Login, Replication: row.Replication, ReadSchemas: row.ReadSchemas, GrantTo: Members(p, row.GrantTo),
			Changing: changing[row.Name] && row.Name != adding,
		})
	}
	return listed, nil
}

func (c Cleaner) changingRoles(ctx context.Context, branchID string) (map[string]bool, error) {
	queued, err := c.DB.ListUnfinishedJobsOfBranch(ctx, branchID)
	if err != nil {
		return nil, fmt.Errorf("list the branch's jobs: %w", err)
	}
	changing := map[string]bool{}
	for _, job := range queued {
		if !jobs.Is[jobs.AddRole](job) {
			continue
		}
		var args jobs.AddRole
		if err := json.Unmarshal(job.Args, &args); err != nil {
			return nil, fmt.Errorf("read %s: %w", job.ID, err)
		}
		changing[args.Name] = true
	}
	return changing, nil
}

// Members turns a role's grant_to into PostgreSQL's names.
func Members(p cluster.Project, grantTo []string) (members []string) {
	three := names.Roles()
	for _, member := range grantTo {
		if i := slices.Index(three[:], names.Role(member)); i >= 0 {
			member = p.RoleNames()[i]
		}
		members = append(members, member)
	}
	return members
}
