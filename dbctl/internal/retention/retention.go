// Package retention ends what has had its time: branches, network rules and old records.
package retention

import (
	"context"
	"errors"
	"fmt"
	"time"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
)

const (
	// failedRetention is how long a branch whose creation failed stays, to show its reason.
	failedRetention = 24 * time.Hour

	jobRetentionDays = 7

	// deletedBackupDays is no shorter than the longest interval between backups, which is counted from the last one's record.
	deletedBackupDays = 30
)

// Expirer works in the catalog alone, and leaves drops to jobs.
type Expirer struct {
	DB catalog.DB
	// Grace is how long an expired branch can still be extended.
	Grace time.Duration
}

// ExpireBranches checks each branch again under its project's lock, which an extension also takes.
func (e *Expirer) ExpireBranches(ctx context.Context) error {
	due, err := e.DB.ListDueBranches(ctx, e.Grace.Seconds(), failedRetention.Seconds())
	for _, branch := range due {
		err = errors.Join(err, e.DB.InProject(ctx, branch.ProjectID, func(tx catalog.Tx, _ db.Project) error {
			switch branch.Status {
			case catalog.Active:
				return markExpired(ctx, tx, branch.ID)
			case catalog.Failed:
				return deleteFailed(ctx, tx, branch.ID)
			}
			return e.endGrace(ctx, tx, branch.ID)
		}))
	}
	return err
}

func markExpired(ctx context.Context, tx catalog.Tx, id string) error {
	branch, err := tx.ExpireBranch(ctx, id)
	if catalog.IsNotFound(err) {
		return nil
	}
	if err != nil {
		return fmt.Errorf("expire %s: %w", id, err)
	}
	return audit.Record(ctx, tx, audit.System(), audit.AboutBranch(branch), audit.BranchExpired{Slug: branch.Slug, ExpiresAt: branch.ExpiresAt})
}

func (e *Expirer) endGrace(ctx context.Context, tx catalog.Tx, id string) error {
	if over, err := tx.IsGraceOver(ctx, id, e.Grace.Seconds()); err != nil || !over {
		return err
	}
	return beginDeletion(ctx, tx, id)
}

func deleteFailed(ctx context.Context, tx catalog.Tx, id string) error {
	if branch, err := tx.GetBranch(ctx, id); err != nil || branch.Status != catalog.Failed || branch.Condemned {
		return err
	}
	return beginDeletion(ctx, tx, id)
}

func beginDeletion(ctx context.Context, tx catalog.Tx, id string) error {
	branch, err := tx.MarkBranchDeleting(ctx, id)
	if err != nil {
		return fmt.Errorf("delete %s: %w", id, err)
	}
	event := audit.BranchDeleted{Slug: branch.Slug, DatabaseName: branch.DatabaseName}
	if err := audit.Record(ctx, tx, audit.System(), audit.AboutBranch(branch), event); err != nil {
		return err
	}
	_, err = jobs.Enqueue(ctx, tx, audit.System(), branch.ProjectID, &id, jobs.DeleteBranch{})
	return err
}

// RemoveExpiredRules only tidies up: gateways stop honouring a rule on time by themselves.
func (e *Expirer) RemoveExpiredRules(ctx context.Context) error {
	projectIDs, err := e.DB.ListProjectsWithExpiredRules(ctx)
	for _, id := range projectIDs {
		err = errors.Join(err, e.DB.InProject(ctx, id, func(tx catalog.Tx, _ db.Project) error {
			rules, err := tx.DeleteExpiredNetworkRules(ctx, id)
			if err != nil {
				return fmt.Errorf("remove expired rules of %s: %w", id, err)
			}
			for _, rule := range rules {
				event := audit.NetworkRuleExpired{RuleID: rule.ID, CIDR: rule.CIDR.String(), Label: rule.Label, Ports: rule.Ports, ExpiresAt: rule.ExpiresAt}
				if err := audit.Record(ctx, tx, audit.System(), audit.Subject{ProjectID: id}, event); err != nil {
					return err
				}
			}
			return nil
		}))
	}
	return err
}

// PurgeRecords removes from the catalog what has outlived its retention.
func (e *Expirer) PurgeRecords(ctx context.Context) error {
	return errors.Join(e.DB.PruneJobs(ctx, jobRetentionDays), e.DB.PurgeBackups(ctx, deletedBackupDays), e.ageOutAudit(ctx), e.purgeDeleted(ctx), e.DB.PurgeServers(ctx))
}

func (e *Expirer) ageOutAudit(ctx context.Context) error {
	platform, err := catalog.Limits(ctx, e.DB.Queries, "")
	if err != nil {
		return err
	}
	if err := e.DB.DropOldAuditPartitions(ctx, int32(platform.AuditRetentionMonths)); err != nil {
		return fmt.Errorf("drop old audit partitions: %w", err)
	}
	return nil
}

func (e *Expirer) purgeDeleted(ctx context.Context) error {
	ids, err := e.DB.ListProjectsWithOldRecords(ctx)
	if err != nil {
		return fmt.Errorf("list deleted records: %w", err)
	}
	limitsOf, err := catalog.LimitsOfProjects(ctx, e.DB.Queries, ids)
	if err != nil {
		return err
	}
	for _, id := range ids {
		days := int32(limitsOf[id].DeletedProjectRetentionDays)
		err = errors.Join(err, e.DB.InProject(ctx, id, func(tx catalog.Tx, project db.Project) error {
			if project.Status == catalog.Deleted {
				return tx.PurgeProject(ctx, id, days)
			}
			return tx.PurgeChildBranches(ctx, id, days)
		}))
	}
	return err
}
