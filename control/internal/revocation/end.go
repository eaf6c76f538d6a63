package revocation

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"axiomdb/control/internal/access"
	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/input"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/duration"
)

// ErrProjectNotLocked means that a change reaches a project whose lock it did not take in time. InTx starts again.
var ErrProjectNotLocked = errors.New("the change reaches a further project")

// InTx is catalog.InTx for a loss that can reach several projects. change calls Lock first, and End later.
func InTx(ctx context.Context, conn catalog.Beginner, change func(catalog.Tx) error) error {
	for {
		if err := catalog.InTx(ctx, conn, change); !errors.Is(err, ErrProjectNotLocked) {
			return err
		}
	}
}

// Lock takes the locks of the projects that a loss reaches so far, and those of others, in one order.
func Lock(ctx context.Context, tx catalog.Tx, loss Loss, others ...string) ([]db.Project, error) {
	e, err := loss.effects(ctx, tx.Queries)
	if err != nil {
		return nil, err
	}
	projects, err := tx.LockProjects(ctx, append(e.projectIDs(), others...))
	if err != nil {
		return nil, fmt.Errorf("lock projects: %w", err)
	}
	return projects, nil
}

// End applies a loss. Tokens end at once, and passwords after the overlap. If none is given,
// it refuses to end a password that production uses. A loss within one project needs that project's lock.
func End(ctx context.Context, tx catalog.Tx, actor audit.Actor, loss Loss, overlapText *string) (Access, error) {
	overlap, err := input.Overlap(input.Or(overlapText, "0s"))
	if err != nil {
		return Access{}, err
	}
	e, err := lockEffects(ctx, tx, loss)
	if err != nil {
		return Access{}, err
	}
	ended, err := e.describe(ctx, tx.Queries)
	if err == nil && overlapText == nil {
		err = requireUnused(ended.Passwords)
	}
	if err != nil {
		return Access{}, err
	}
	now, err := tx.Now(ctx)
	if err != nil {
		return Access{}, fmt.Errorf("read clock: %w", err)
	}
	if len(e.passwords) > 0 {
		ended.PasswordsExpireAt = new(now.Add(overlap))
		if err := endPasswords(ctx, tx, actor, e, overlap, *ended.PasswordsExpireAt); err != nil {
			return Access{}, err
		}
	}
	for i := range ended.Tokens {
		ended.Tokens[i].RevokedAt = &now
	}
	return ended, revokeTokens(ctx, tx, actor, loss, e, now)
}

// lockEffects finds effects to which nothing can be added before the commit.
func lockEffects(ctx context.Context, tx catalog.Tx, loss Loss) (effects, error) {
	if err := access.LockGrants(ctx, tx); err != nil {
		return effects{}, err
	}
	e, err := loss.effects(ctx, tx.Queries)
	if err != nil || loss.projectID != nil {
		return e, err
	}
	// Waiting for a project now could deadlock with its holder, who may want the lock above.
	locked, err := tx.TryLockProjects(ctx, e.projectIDs())
	if err == nil && len(locked) < len(e.projectIDs()) {
		err = ErrProjectNotLocked
	}
	return e, err
}

func requireUnused(passwords []Password) error {
	inUse := slices.DeleteFunc(slices.Clone(passwords), func(p Password) bool { return !p.InProduction })
	if len(inUse) == 0 {
		return nil
	}
	first, more := inUse[0], ""
	if len(inUse) > 1 {
		more = fmt.Sprintf(", and %d more", len(inUse)-1)
	}
	refusal := fault.New(fault.PasswordInUse,
		"this would end a password that production has used in the last hour, that of %s for the role %s of %s/%s%s: give overlap, 0s to end it now or 24h to leave time to redeploy",
		fault.Quote(first.Holder), fault.Quote(first.Role), first.AppKey, first.Env, more).At("overlap")
	refusal.Passwords = inUse
	return refusal
}

func endPasswords(ctx context.Context, tx catalog.Tx, actor audit.Actor, e effects, overlap time.Duration, until time.Time) (err error) {
	if overlap == 0 { // The rows go, so a gateway's clock has no say.
		err = tx.DeletePasswords(ctx, seqsOf(e.passwords))
	} else {
		err = tx.ExpirePasswords(ctx, until, seqsOf(e.passwords))
	}
	if err != nil {
		return fmt.Errorf("end passwords: %w", err)
	}
	events := map[string]audit.PasswordsEnded{}
	for _, p := range e.passwords {
		event := events[p.Branch.ProjectID]
		if !slices.Contains(event.HolderIDs, p.HolderID) {
			event.HolderIDs = append(event.HolderIDs, p.HolderID)
		}
		event.Passwords, event.Overlap, event.ExpiresAt = event.Passwords+1, duration.Format(overlap), until
		events[p.Branch.ProjectID] = event
	}
	for projectID, event := range events {
		if err := audit.Record(ctx, tx, actor, audit.Subject{ProjectID: projectID}, event); err != nil {
			return err
		}
	}
	return nil
}

// revokeTokens writes no event for a deleted user's own tokens, nor for branch tokens that go with their passwords.
func revokeTokens(ctx context.Context, tx catalog.Tx, actor audit.Actor, loss Loss, e effects, now time.Time) error {
	if err := tx.RevokeTokens(ctx, now, e.tokenIDs()); err != nil {
		return fmt.Errorf("revoke tokens: %w", err)
	}
	for _, t := range e.tokens {
		if t.Kind == access.BranchToken && t.ID != loss.tokenID || t.Kind == access.UserToken && *t.UserID == loss.userID {
			continue
		}
		if err := audit.Record(ctx, tx, actor, audit.AboutToken(t), audit.TokenRevoked(audit.TokenEvent(t))); err != nil {
			return err
		}
	}
	return nil
}
