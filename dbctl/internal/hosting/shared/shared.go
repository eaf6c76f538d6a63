// Package shared hosts each branch as a database in a cluster, which it shares with others.
package shared

import (
	"context"
	"errors"
	"fmt"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/hosting"
	"axiomdb/dbctl/internal/pgcopy"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/servers"
)

// nameAttempts bounds how often a tenant can take a name back while a branch is being built for it.
const nameAttempts = 3

// databases is the hosting.Hosting of one cluster. It is tied to one primary, because its work relies on locks there.
type databases struct {
	*Cluster
	admin *cluster.Cluster
}

func (d databases) Create(ctx context.Context, b hosting.Branch, from hosting.Content) (filled hosting.Filled, err error) {
	if err := d.ensureRoles(ctx, b.Project); err != nil {
		return filled, err
	}
	err = d.takeName(ctx, b.Name, func() (err error) {
		filled, err = from.Fill(ctx, d.admin, b, pgcopy.Request{Keep: d.blueprints.Add})
		return err
	})
	return filled, err
}

func (d databases) Replace(ctx context.Context, b hosting.Branch, jobID string, from hosting.Content) (hosting.Filled, error) {
	return from.Fill(ctx, d.admin, b, pgcopy.Request{ReplaceFor: jobID, Keep: d.blueprints.Add})
}

func (d databases) Replaced(ctx context.Context, b hosting.Branch, jobID string) (bool, error) {
	_, found, err := d.admin.FindRetired(ctx, b.Database, jobID)
	return found, err
}

func (d databases) AbortReplace(ctx context.Context, b hosting.Branch) error {
	return d.admin.DropUnfinished(ctx, b.Database)
}

func (d databases) Rename(ctx context.Context, b hosting.Branch) error {
	return d.takeName(ctx, b.Name, func() error { return d.admin.RenameDatabase(ctx, b.Database) })
}

func (d databases) InstallExtension(ctx context.Context, b hosting.Branch, name, schema string) error {
	_, err := d.admin.InstallExtension(ctx, b.Project, b.Database, name, schema)
	return err
}

func (databases) SetLogicalReplication(context.Context, hosting.Branch, bool) error {
	return fmt.Errorf("%w logical replication", cluster.ErrNeedsDedicated)
}

func (d databases) Drop(ctx context.Context, b hosting.Branch) error {
	if err := d.admin.DropDatabase(ctx, b.Database); err != nil {
		return err
	}
	return d.admin.DropOwnedDatabases(ctx, b.Project, b.Scratch)
}

func (d databases) DropRetired(ctx context.Context, _, jobID string) error {
	return d.admin.DropRetired(ctx, jobID)
}

func (d databases) DropProject(ctx context.Context, _ string, p cluster.Project) error {
	return d.admin.DropRoles(ctx, p)
}

func (d databases) Open(context.Context, hosting.Branch, servers.Wake) (*cluster.Cluster, error) {
	return d.admin, nil
}

func (d databases) Survey(ctx context.Context, _ string, projects []cluster.Project, branchIDs map[string][]string) (map[string]*cluster.Survey, error) {
	return d.admin.Survey(ctx, projects, branchIDs)
}

func (d databases) ListRetired(ctx context.Context, _ string) ([]cluster.Retired, error) {
	return d.admin.ListRetired(ctx)
}

// ensureRoles creates the roles that all of a project's branches in the cluster share. It first
// removes those that an earlier project of the same name could not.
func (d databases) ensureRoles(ctx context.Context, p cluster.Project) error {
	if has, err := d.admin.HasRoles(ctx, p); err != nil || has {
		return err
	}
	earlier, err := d.DB.ListProjectsToClean(ctx, d.ID, p.ID)
	if err != nil {
		return fmt.Errorf("list leftover roles: %w", err)
	}
	for _, project := range earlier {
		if err := d.CleanProject(ctx, d, d.ID, project); err != nil {
			return err
		}
	}
	return d.admin.CreateRoles(ctx, p)
}

// takeName runs work that gives a branch's database this name. It removes what
// earlier branches of that name could not, and moves scratch databases out of the way.
func (d databases) takeName(ctx context.Context, name string, work func() error) error {
	earlier, err := d.DB.ListBranchesToClean(ctx, d.ID, name)
	if err != nil {
		return fmt.Errorf("list leftover databases: %w", err)
	}
	for _, branch := range earlier {
		if err := d.CleanBranch(ctx, d, branch); err != nil {
			return err
		}
	}
	for attempt := 1; ; attempt++ {
		err := work()
		if attempt == nameAttempts || !errors.Is(err, cluster.ErrNameTaken) {
			return err
		}
		if err := d.moveScratchAside(ctx, name); err != nil {
			return err
		}
	}
}

// moveScratchAside leaves alone a database that belongs to no project of this catalog.
func (d databases) moveScratchAside(ctx context.Context, name string) error {
	occupant, found, err := d.admin.FindOccupant(ctx, name)
	if err != nil || !found {
		return err
	}
	project, err := d.DB.GetProject(ctx, occupant.ProjectID)
	if catalog.IsNotFound(err) {
		return nil
	}
	if err != nil {
		return fmt.Errorf("read the project that has %s: %w", name, err)
	}
	aside, err := d.admin.MoveAside(ctx, hosting.RolesOf(d.Key, project), occupant)
	if err != nil || aside == "" {
		return err
	}
	d.Logger.Info("renamed a scratch database whose name a branch needs", "project_id", project.ID, "from", name, "to", aside)
	if err := d.DB.RenameScratch(ctx, db.RenameScratchParams{ProjectID: project.ID, ServerID: d.ID, DatabaseOid: occupant.OID, Name: aside}); err != nil {
		return fmt.Errorf("note the new name of %s: %w", name, err)
	}
	return nil
}
