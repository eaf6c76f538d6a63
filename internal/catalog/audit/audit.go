// Package audit writes the trail of changes. Each kind of event is a struct
// whose fields are its metadata keys; none of them may hold a secret.
package audit

import (
	"context"
	"encoding/json"
	"fmt"
	"net/netip"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/names"
)

// Event is the metadata of one kind of event.
type Event interface {
	eventName() string
}

// Actor is who made a change: a user, a token that has no user, or the platform.
type Actor struct {
	ID    string
	Email string
	IP    netip.Addr
}

// System is the actor of what nobody asked for just then.
func System() Actor { return Actor{ID: "system"} }

// Subject is what an event is about. The zero Subject is the platform.
type Subject struct {
	ProjectID string
	BranchID  string
}

// Record writes an event in the transaction that makes its change, and counts
// the change as activity of the project.
func Record(ctx context.Context, tx catalog.Tx, actor Actor, subject Subject, event Event) error {
	metadata, err := json.Marshal(event)
	if err != nil {
		return fmt.Errorf("encode %s: %w", event.eventName(), err)
	}
	// A project's events commit in the order of their list under its lock, and the platform's under this one.
	if subject.ProjectID == "" {
		if err := tx.LockUntilCommit(ctx, "platform audit"); err != nil {
			return fmt.Errorf("record %s: %w", event.eventName(), err)
		}
	}
	err = tx.InsertAuditEvent(ctx, db.InsertAuditEventParams{
		ID: names.EventID.New(), Event: event.eventName(), Metadata: metadata,
		ProjectID: orNull(subject.ProjectID), BranchID: orNull(subject.BranchID),
		ActorID: actor.ID, ActorEmail: orNull(actor.Email), ActorIP: orNull(actor.IP),
	})
	if err == nil && !onlyReads(event) && subject.ProjectID != "" {
		err = tx.TouchProject(ctx, subject.ProjectID)
	}
	if err != nil {
		return fmt.Errorf("record %s: %w", event.eventName(), err)
	}
	if witness, ok := ctx.Value(witnessKey{}).(Witness); ok {
		return witness(ctx, tx, subject, event)
	}
	return nil
}

func onlyReads(event Event) bool {
	switch event.(type) {
	case CredentialsViewed, BackupDownloaded, ConsoleLinkCreated, ConsoleSignedIn, ConsoleSignedOut:
		return true
	}
	return false
}

// Name returns the name under which an event is listed.
func Name(event Event) string { return event.eventName() }

// Witness is told of an event inside its transaction, which its error undoes.
type Witness func(context.Context, catalog.Tx, Subject, Event) error

type witnessKey struct{}

// WithWitness returns a context under which every recorded event goes to witness too.
func WithWitness(ctx context.Context, witness Witness) context.Context {
	return context.WithValue(ctx, witnessKey{}, witness)
}

func orNull[T comparable](value T) *T {
	var zero T
	if value == zero {
		return nil
	}
	return &value
}

// AboutBranch is the subject of a branch's events.
func AboutBranch(branch db.Branch) Subject {
	return Subject{ProjectID: branch.ProjectID, BranchID: branch.ID}
}
