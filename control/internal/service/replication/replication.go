// Package replication holds the rules of a dedicated branch's publications and replication slots.
// Only the branch's server knows them: lists are read from it, and changes are jobs.
package replication

import (
	"context"
	"strings"
	"unicode"

	"axiomdb/control/internal/access"
	"axiomdb/control/internal/async"
	"axiomdb/control/internal/branchdb"
	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/idempotency"
	"axiomdb/control/internal/paging"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
	"axiomdb/internal/names"
)

// Service holds the rules of logical replication.
type Service struct {
	Queries *db.Queries
	Guard   *access.Guard
	Cursors *paging.Cursors
	Dialer  *branchdb.Dialer
}

// Named is a publication or a slot.
type Named struct {
	BranchID string `json:"branch_id"`
	Name     string `json:"name"`
}

// NewPublication asks for a publication of all tables.
type NewPublication struct {
	Name string `json:"name"`
}

// CreatePublication leaves it to the job to refuse a name that is taken, and tables without a replica identity.
func (s *Service) CreatePublication(ctx context.Context, c access.Caller, branchID string, request NewPublication) (async.Work[Publication], error) {
	job, err := s.enqueue(ctx, c, branchID, request.Name, jobs.CreatePublication(request), func(a access.Grant, change audit.NamedChange) (audit.Event, error) {
		if !a.Branch.LogicalReplication {
			return nil, fault.New(fault.InvalidState, "branch %s has no logical replication: set its logical_replication to true first", a.Branch.Slug)
		}
		if strings.ContainsFunc(request.Name, unicode.IsControl) {
			return nil, fault.Invalid("name", "name must hold no control character")
		}
		return audit.PublicationCreated(change), nil
	})
	return workOn(Publication{Named{branchID, request.Name}, true}, job), err
}

// ReplayPublication resumes the wait for its job.
func (s *Service) ReplayPublication(ctx context.Context, c access.Caller, branchID string, request NewPublication) (async.Work[Publication], error) {
	a, err := s.Guard.OpenBranch(ctx, c, branchID, access.Replicate)
	if err != nil {
		return async.Work[Publication]{}, err
	}
	job, err := s.Queries.GetLastJobOnName(ctx, db.GetLastJobOnNameParams{
		ProjectID: a.Project.ID, BranchID: branchID, Kinds: []string{jobs.CreatePublication{}.Kind()}, Name: request.Name,
	})
	return workOn(Publication{Named{branchID, request.Name}, true}, job), idempotency.ReplayError(err, idempotency.Outcome{ResourceID: branchID})
}

// DropPublication also drops one that was made with SQL.
func (s *Service) DropPublication(ctx context.Context, c access.Caller, branchID, name string) (async.Work[Named], error) {
	job, err := s.enqueue(ctx, c, branchID, name, jobs.DropPublication{Name: name}, func(_ access.Grant, change audit.NamedChange) (audit.Event, error) {
		return audit.PublicationDropped(change), nil
	})
	return workOn(Named{branchID, name}, job), err
}

// DropSlot drops a logical slot, even one that has a consumer.
func (s *Service) DropSlot(ctx context.Context, c access.Caller, branchID, name string) (async.Work[Named], error) {
	job, err := s.enqueue(ctx, c, branchID, name, jobs.DropReplicationSlot{Name: name}, func(_ access.Grant, change audit.NamedChange) (audit.Event, error) {
		return audit.ReplicationSlotDropped(change), nil
	})
	return workOn(Named{branchID, name}, job), err
}

func workOn[T any](resource T, job db.Job) async.Work[T] {
	return async.Work[T]{Resource: resource, Job: job, Result: func(context.Context) (T, error) { return resource, nil }}
}

// enqueue records the event that admit returns. An error of admit undoes the job.
func (s *Service) enqueue(ctx context.Context, c access.Caller, branchID, name string, args jobs.Args,
	admit func(access.Grant, audit.NamedChange) (audit.Event, error),
) (job db.Job, err error) {
	err = s.Guard.ChangeBranch(ctx, c, branchID, access.Replicate, func(tx catalog.Tx, a access.Grant) error {
		if err := requireDedicated(a.Branch); err != nil {
			return err
		}
		if len(name) > names.MaxIdentifier || catalog.Storable(name) != name {
			return fault.Invalid("name", "name must be text of at most %d bytes", names.MaxIdentifier)
		}
		if err := access.RequireActive(a.Branch, "changed"); err != nil {
			return err
		}
		if err := access.RequireRoomForJob(ctx, tx, a.Branch); err != nil {
			return err
		}
		if job, err = a.Enqueue(ctx, tx, args); err != nil {
			return err
		}
		event, err := admit(a, audit.NamedChange{Slug: a.Branch.Slug, Name: name, JobID: job.ID})
		if err != nil {
			return err
		}
		return a.Record(ctx, tx, event)
	})
	return job, err
}

func requireDedicated(branch db.Branch) error {
	if branch.Hosting == db.Dedicated {
		return nil
	}
	return fault.New(fault.NeedsDedicatedHosting, "branch %s is on a shared cluster, and only a branch with dedicated hosting has logical replication", branch.Slug)
}
