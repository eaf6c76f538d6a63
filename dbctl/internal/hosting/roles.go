package hosting

import (
	"context"
	"fmt"
	"slices"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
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
	for _, row := range rows {
		listed = append(listed, cluster.ListedRole{
			Role:  cluster.Role{Name: row.Name, Password: c.Key.BackendPassword(p.ID, row.Name)},
			Login: row.Login, Replication: row.Replication, ReadSchemas: row.ReadSchemas, GrantTo: Members(p, row.GrantTo),
		})
	}
	return listed, nil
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
