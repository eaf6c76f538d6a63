package dbctl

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
	// Gateways stop honouring a rule on time by themselves, so its row is in no hurry.
	ruleExpiryInterval = 10 * time.Second

	// failedRetention is how long a branch whose creation failed stays, to show its reason.
	failedRetention = 24 * time.Hour
)

// expireBranches checks each branch again under its project's lock, which an extension also takes.
func (w *Worker) expireBranches(ctx context.Context) error {
	due, err := w.queries.ListDueBranches(ctx, w.expiryGrace.Seconds(), failedRetention.Seconds())
	for _, branch := range due {
		err = errors.Join(err, w.inProject(ctx, branch.ProjectID, func(tx catalog.Tx, _ db.Project) error {
			switch branch.Status {
			case catalog.Active:
				return markExpired(ctx, tx, branch.ID)
			case catalog.Failed:
				return deleteFailed(ctx, tx, branch.ID)
			}
			return w.endGrace(ctx, tx, branch.ID)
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
	return audit.Record(ctx, tx, audit.System(), aboutBranch(branch), audit.BranchExpired{Slug: branch.Slug, ExpiresAt: branch.ExpiresAt})
}

func (w *Worker) endGrace(ctx context.Context, tx catalog.Tx, id string) error {
	if over, err := tx.IsGraceOver(ctx, id, w.expiryGrace.Seconds()); err != nil || !over {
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
	if err := audit.Record(ctx, tx, audit.System(), aboutBranch(branch), event); err != nil {
		return err
	}
	_, err = jobs.Enqueue(ctx, tx, jobs.Request{Kind: jobs.DeleteBranch, ProjectID: branch.ProjectID, BranchID: &id, CreatedBy: audit.System().ID})
	return err
}

func (w *Worker) removeExpiredRules(ctx context.Context) error {
	projectIDs, err := w.queries.ListProjectsWithExpiredRules(ctx)
	for _, id := range projectIDs {
		err = errors.Join(err, w.inProject(ctx, id, func(tx catalog.Tx, _ db.Project) error {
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
