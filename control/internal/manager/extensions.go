package manager

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/sqlconsole"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/jobs"
	"axiomdb/internal/names"
)

// glanceTimeout bounds the look at a branch's extensions that comes before a job, which can do without it.
const glanceTimeout = 3 * time.Second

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
	Page[Extension]
	Available []string `json:"available"`
}

// ListExtensions reads the database, so it also shows what the owner role installed with SQL.
func (m *Manager) ListExtensions(ctx context.Context, c Caller, branchID string, request PageRequest) (Visit[Extensions], error) {
	a, err := m.openDatabase(ctx, c, branchID, readExtensions)
	if err != nil {
		return nil, err
	}
	p, err := m.newNamePager("extensions/"+branchID, request)
	if err != nil {
		return nil, err
	}
	visit, _, err := newVisit(m, a, func(ctx context.Context, login logins) (Extensions, error) {
		all, err := sqlconsole.Extensions(ctx, login(a.branch, names.ReadOnly))
		list := Extensions{Page: Page[Extension]{Data: []Extension{}}, Available: []string{}}
		for _, found := range all {
			switch {
			case !found.Installed && slices.Contains(a.limits.Extensions(), found.Name):
				list.Available = append(list.Available, found.Name)
			case !found.Installed || found.Name <= p.afterName:
			case len(list.Data) < p.size:
				list.Data = append(list.Data, describeExtension(a, found))
			default:
				list.Pagination = p.next("", list.Data[p.size-1].Name)
			}
		}
		return list, err
	})
	return visit, err
}

// InstallExtension starts installing one from the operator's list. There is no job if the branch has it.
func (m *Manager) InstallExtension(ctx context.Context, c Caller, branchID string, request NewExtension) (Work[Extension], error) {
	a, err := m.openBranch(ctx, c, branchID, installExtension)
	if err != nil {
		return Work[Extension]{}, err
	}
	work := m.workOnExtension(a, request)
	if err := request.check(a); err != nil {
		return work, err
	}
	glance, cancel := context.WithTimeout(ctx, glanceTimeout)
	defer cancel()
	if present, err := work.Result(glance); err == nil {
		if valueOr(request.Schema, *present.Schema) != *present.Schema {
			return work, fault.New(fault.InvalidState, "branch %s has %s already, in the schema %s", a.branch.Slug, present.Name, fault.Quote(*present.Schema)).At("schema")
		}
		work.Resource = present
		return work, nil
	}
	err = m.changeBranch(ctx, c, branchID, installExtension, func(tx catalog.Tx, a access) error {
		if err := request.check(a); err != nil {
			return err
		}
		queued, err := queuedJobs(ctx, tx.Queries, a.branch)
		if err != nil {
			return err
		}
		if err := requireRoomInQueue(a.branch, queued); err != nil {
			return err
		}
		work.job, err = a.enqueueWith(ctx, tx, jobs.InstallExtension, jobs.Parameters{Extension: &request.Name, ExtensionSchema: request.Schema})
		if err != nil {
			return err
		}
		return a.record(ctx, tx, audit.ExtensionInstalled{Slug: a.branch.Slug, Extension: request.Name, Schema: request.Schema, JobID: work.job.ID})
	})
	return work, err
}

// ReplayExtension resumes the wait for an installation, if the first request started one.
func (m *Manager) ReplayExtension(ctx context.Context, c Caller, branchID string, request NewExtension, earlier Outcome) (Work[Extension], error) {
	a, err := m.openBranch(ctx, c, branchID, readExtensions)
	if err != nil {
		return Work[Extension]{}, err
	}
	work := m.workOnExtension(a, request)
	if earlier.event == "" {
		work.Resource, err = work.Result(ctx)
		return work, err
	}
	work.job, err = m.queries.GetJob(ctx, earlier.ResourceID)
	return work, replayError(err, earlier)
}

func (r NewExtension) check(a access) error {
	if err := a.requireOnMain(changeMain); err != nil {
		return err
	}
	if allowed := a.limits.Extensions(); !slices.Contains(allowed, r.Name) {
		return fault.Invalid("name", "%s is not on the operator's list (%s): install a trusted extension with CREATE EXTENSION, or ask an admin to add it to allowed_extensions",
			fault.Quote(r.Name), cmp.Or(strings.Join(allowed, ", "), "which is empty"))
	}
	const longestName = 63
	if schema := valueOr(r.Schema, ""); len(schema) > longestName || strings.HasPrefix(schema, "pg_") || schema == "information_schema" {
		return fault.Invalid("schema", "schema must be a name of at most %d bytes, and none of PostgreSQL's own", longestName)
	}
	return requireActive(a.branch, "given an extension")
}

// workOnExtension has a Result that fails if the branch lacks the extension.
func (m *Manager) workOnExtension(a access, request NewExtension) Work[Extension] {
	find := func(ctx context.Context, login logins) (Extension, error) {
		branch, err := m.queries.GetBranch(ctx, a.branch.ID) // It may have been renamed since.
		if err != nil {
			return Extension{}, lookupError(err, "branch", a.branch.ID)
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
	return Work[Extension]{
		Resource: Extension{BranchID: a.branch.ID, Name: request.Name, Schema: request.Schema},
		Result: func(ctx context.Context) (Extension, error) {
			visit, _, err := newVisit(m, a, find)
			if err != nil {
				return Extension{}, err
			}
			return visit(ctx)
		},
	}
}

func describeExtension(a access, found sqlconsole.Extension) Extension {
	return Extension{BranchID: a.branch.ID, Name: found.Name, Schema: found.Schema, Version: found.Version}
}
