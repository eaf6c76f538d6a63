package dbctl

import (
	"context"
	"fmt"
	"time"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/jobs"
)

// installExtensionTask has no undo, since an installation is one transaction.
func installExtensionTask() task {
	return task{timeout: 5 * time.Minute, apply: installExtension, fail: failExtension}
}

func installExtension(ctx context.Context, s subject) (record, error) {
	schema := ""
	if s.job.ExtensionSchema != nil {
		schema = *s.job.ExtensionSchema
	}
	_, err := s.cluster.InstallExtension(ctx, s.roles, databaseOf(s.branch), *s.job.Extension, schema)
	return recordNothing, blameRequestIfRefused(err)
}

func failExtension(ctx context.Context, tx catalog.Tx, s subject, f failure) error {
	event := audit.ExtensionFailed{Slug: s.branch.Slug, Extension: *s.job.Extension, Reason: f.reason}
	if err := audit.Record(ctx, tx, audit.System(), aboutBranch(s.branch), event); err != nil || f.code == jobs.ValidationError {
		return err
	}
	return alertOnBranch(ctx, tx, s.branch, fmt.Sprintf("installing extension %s in branch %s failed: %s", *s.job.Extension, s.branch.Slug, f.summary))
}
