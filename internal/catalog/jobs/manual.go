package jobs

import (
	"context"

	"axiomdb/internal/catalog/db"
)

// Manual is a worker that does only what it is told, for a command that must work with or without a server.
type Manual interface {
	// RunJob makes one attempt, if no other worker has the job and it is its turn.
	RunJob(ctx context.Context, id string) error

	// Databases returns the names of the branches' databases that a cluster holds, by branch id.
	Databases(ctx context.Context, clusterID string) (map[string]string, error)

	// Rename gives a branch's database the name that the catalog has for it.
	Rename(ctx context.Context, branch db.Branch) error

	// SaveRoleSettings brings the catalog's record of the roles' settings up to date, for every cluster that answers.
	SaveRoleSettings(ctx context.Context) error

	// RebuildRoles makes the roles of a branch's project anew, with the settings that the catalog has for them.
	RebuildRoles(ctx context.Context, branch db.Branch) (warnings []string, err error)

	// Rebuild makes a branch's roles and database anew: from a backup, or empty if that is nil. It never replaces a database.
	Rebuild(ctx context.Context, branch db.Branch, backup *db.Backup) (warnings []string, err error)

	Close()
}
