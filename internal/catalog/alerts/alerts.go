// Package alerts queues what an operator should hear of. Workers log, count and deliver it.
package alerts

import (
	"context"
	"fmt"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/names"
)

// Kind is an alert's label in metrics, and its type in the webhook.
type Kind string

// The kinds of alert.
const (
	BranchFailed  Kind = "branch.failed"
	ProjectFailed Kind = "project.failed"
	BackupFailed  Kind = "backup.failed"
	QuotaWarning  Kind = "quota.warning"
	QuotaExceeded Kind = "quota.exceeded"
	QuotaBlocked  Kind = "quota.blocked"
	DiskLow       Kind = "disk.low"
	ClusterDown   Kind = "cluster.down"
)

// Kinds lists every kind of alert.
func Kinds() []Kind {
	return []Kind{BranchFailed, ProjectFailed, BackupFailed, QuotaWarning, QuotaExceeded, QuotaBlocked, DiskLow, ClusterDown}
}

// Alert is one occurrence. Its message holds no secret.
type Alert struct {
	Kind                Kind
	ProjectID, BranchID *string
	Message             string
}

// Raise queues an alert in the transaction that records its cause.
func Raise(ctx context.Context, tx catalog.Tx, alert Alert) error {
	err := tx.InsertAlert(ctx, db.InsertAlertParams{
		ID: names.AlertID.New(), Kind: string(alert.Kind), ProjectID: alert.ProjectID, BranchID: alert.BranchID, Message: alert.Message,
	})
	if err != nil {
		return fmt.Errorf("raise alert %s: %w", alert.Kind, err)
	}
	return nil
}
