package routes

import (
	"context"
	"errors"
	"fmt"
	"unicode/utf8"

	"github.com/jackc/pgx/v5"

	"axiomdb/internal/catalog/clusters"
	"axiomdb/internal/catalog/db"
	"axiomdb/proxy"
)

// OpenScratch implements proxy.Directory.
func (d *Directory) OpenScratch(ctx context.Context, project *proxy.Project, branch *proxy.Branch, owner, database string) (proxy.Scratch, error) {
	if !utf8.ValidString(database) {
		return proxy.Scratch{}, nil
	}
	cluster := d.cluster(branch.Server.ID)
	if cluster == nil {
		return proxy.Scratch{}, clusters.ErrUnknown
	}
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	claim := db.ClaimScratchDatabaseParams{ProjectID: project.ID, Name: database, BranchID: branch.ID}
	var older int
	err := cluster.admin.QueryRow(ctx, `
		SELECT d.oid::bigint, (SELECT count(*) FROM pg_database o WHERE o.datdba = d.datdba AND o.oid < d.oid)
		FROM pg_database d JOIN pg_roles r ON r.oid = d.datdba WHERE d.datname = $1 AND r.rolname = $2`, database, owner).Scan(&claim.DatabaseOid, &older)
	switch {
	case errors.Is(err, pgx.ErrNoRows):
		return proxy.Scratch{}, nil
	case err != nil:
		return proxy.Scratch{}, fmt.Errorf("look for scratch database: %w", err)
	case older >= project.MaxScratchDatabases:
		return proxy.Scratch{BeyondCap: true}, nil
	}
	holder, err := db.New(d.config.Catalog).ClaimScratchDatabase(ctx, claim)
	if err != nil {
		return proxy.Scratch{}, fmt.Errorf("claim scratch database: %w", err)
	}
	return proxy.Scratch{BranchID: holder}, nil
}

// RestorePasswords implements proxy.Directory. If the request is lost, the next failed login repeats it.
func (d *Directory) RestorePasswords(ctx context.Context, projectID string) {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	_ = db.New(d.config.Catalog).AskToRestorePasswords(ctx, projectID)
}
