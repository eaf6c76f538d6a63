package databases

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"axiomdb/control/internal/access"
	"axiomdb/control/internal/async"
	"axiomdb/control/internal/branchdb"
	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/idempotency"
	"axiomdb/control/internal/input"
	"axiomdb/control/internal/paging"
	"axiomdb/control/internal/sqlconsole"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/jobs"
	"axiomdb/internal/names"
)

// precheckTimeout bounds the check of a branch's extensions that comes before a job, which can do without it.
const precheckTimeout = 3 * time.Second

// NewExtension is a request to install an extension.
type NewExtension struct {
	Name   string  `json:"name"`
	Schema *string `json:"schema"`
}

// Extension is one in a branch's database. Version is nil until it is installed.
type Extension struct {
	BranchID string  `json:"branch_id"`
	Name     string  `json:"name"`
	Schema   *string `json:"schema"`
	Version  *string `json:"version"`
}

// Extensions are a page of those that a branch has, and the names of the others that it can ask for.
type Extensions struct {
	paging.Page[Extension]
	Available []string `json:"available"`
}

// ListExtensions reads the database, so it also shows what the owner role installed with SQL.
func (s *Service) ListExtensions(ctx context.Context, c access.Caller, branchID string, request paging.Request) (branchdb.Call[Extensions], error) {
	a, err := s.openDatabase(ctx, c, branchID, access.ReadExtensions)
	if err != nil {
		return nil, err
	}
	p, err := s.Cursors.NewNamePager("extensions/"+branchID, request)
	if err != nil {
		return nil, err
	}
	call, _, err := branchdb.Admit(s.Dialer, a, func(ctx context.Context, login branchdb.Logins) (Extensions, error) {
		all, err := sqlconsole.Extensions(ctx, login(a.Branch, names.ReadOnly))
		list := Extensions{Page: paging.Page[Extension]{Data: []Extension{}}, Available: []string{}}
		for _, found := range all {
			switch {
			case !found.Installed && slices.Contains(a.Limits.Extensions(), found.Name):
				list.Available = append(list.Available, found.Name)
			case !found.Installed || found.Name <= p.AfterName:
			case len(list.Data) < p.Size:
				list.Data = append(list.Data, describeExtension(a, found))
			default:
				list.Pagination = p.Next("", list.Data[p.Size-1].Name)
			}
		}
		return list, err
	})
	return call, err
}

// InstallExtension starts installing one from the operator's list. There is no job if the branch has it.
func (s *Service) InstallExtension(ctx context.Context, c access.Caller, branchID string, request NewExtension) (async.Work[Extension], error) {
	a, err := s.Guard.OpenBranch(ctx, c, branchID, access.InstallExtension)
	if err != nil {
		return async.Work[Extension]{}, err
	}
	work := s.workOnExtension(a, request)
	if err := request.check(a); err != nil {
		return work, err
	}
	checking, cancel := context.WithTimeout(ctx, precheckTimeout)
	defer cancel()
	if present, err := work.Result(checking); err == nil {
		if input.Or(request.Schema, *present.Schema) != *present.Schema {
			return work, fault.New(fault.InvalidState, "branch %s has %s already, in the schema %s", a.Branch.Slug, present.Name, fault.Quote(*present.Schema)).At("schema")
		}
		work.Resource = present
		return work, nil
	}
	err = s.Guard.ChangeBranch(ctx, c, branchID, access.InstallExtension, func(tx catalog.Tx, a access.Grant) error {
		if err := request.check(a); err != nil {
			return err
		}
		if err := access.RequireRoomForJob(ctx, tx, a.Branch); err != nil {
			return err
		}
		work.Job, err = a.Enqueue(ctx, tx, jobs.InstallExtension{Name: request.Name, Schema: input.Or(request.Schema, "")})
		if err != nil {
			return err
		}
		return a.Record(ctx, tx, audit.ExtensionInstalled{Slug: a.Branch.Slug, Extension: request.Name, Schema: request.Schema, JobID: work.Job.ID})
	})
	return work, err
}

// ReplayExtension resumes the wait for an installation, if the first request started one.
func (s *Service) ReplayExtension(ctx context.Context, c access.Caller, branchID string, request NewExtension, earlier idempotency.Outcome) (async.Work[Extension], error) {
	a, err := s.Guard.OpenBranch(ctx, c, branchID, access.ReadExtensions)
	if err != nil {
		return async.Work[Extension]{}, err
	}
	work := s.workOnExtension(a, request)
	if earlier.Event == "" {
		work.Resource, err = work.Result(ctx)
		return work, err
	}
	work.Job, err = s.Queries.GetJob(ctx, earlier.ResourceID)
	return work, idempotency.ReplayError(err, earlier)
}

func (r NewExtension) check(a access.Grant) error {
	if err := a.RequireOnMain(access.ChangeMain); err != nil {
		return err
	}
	if allowed := a.Limits.Extensions(); !slices.Contains(allowed, r.Name) {
		return fault.Invalid("name", "%s is not on the operator's list (%s): install a trusted extension with CREATE EXTENSION, or ask an admin to add it to allowed_extensions",
			fault.Quote(r.Name), cmp.Or(strings.Join(allowed, ", "), "which is empty"))
	}
	const longestName = 63
	if schema := input.Or(r.Schema, ""); len(schema) > longestName || strings.HasPrefix(schema, "pg_") || schema == "information_schema" {
		return fault.Invalid("schema", "schema must be a name of at most %d bytes, and none of PostgreSQL's own", longestName)
	}
	return access.RequireActive(a.Branch, "given an extension")
}

// workOnExtension has a Result that fails if the branch lacks the extension.
func (s *Service) workOnExtension(a access.Grant, request NewExtension) async.Work[Extension] {
	find := func(ctx context.Context, login branchdb.Logins) (Extension, error) {
		branch, err := s.Queries.GetBranch(ctx, a.Branch.ID) // It may have been renamed since.
		if err != nil {
			return Extension{}, access.LookupError(err, "branch", a.Branch.ID)
		}
		all, err := sqlconsole.Extensions(ctx, login(branch, names.ReadOnly))
		if err != nil {
			return Extension{}, err
		}
		for _, found := range all {
			if found.Installed && found.Name == request.Name {
				return describeExtension(a, found), nil
			}
		}
		return Extension{}, fault.New(fault.NotFound, "branch %s no longer has the extension %s: ask for it again", branch.Slug, request.Name)
	}
	return async.Work[Extension]{
		Resource: Extension{BranchID: a.Branch.ID, Name: request.Name, Schema: request.Schema},
		Result: func(ctx context.Context) (Extension, error) {
			call, _, err := branchdb.Admit(s.Dialer, a, find)
			if err != nil {
				return Extension{}, err
			}
			return call(ctx)
		},
	}
}

func describeExtension(a access.Grant, found sqlconsole.Extension) Extension {
	return Extension{BranchID: a.Branch.ID, Name: found.Name, Schema: found.Schema, Version: found.Version}
}
