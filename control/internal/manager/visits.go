package manager

import (
	"context"
	"errors"
	"fmt"
	"time"

	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/tenant"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/clusters"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
	"axiomdb/internal/names"
)

const (
	// These count the visits that wait for one of package tenant's connections too.
	maxVisits, maxVisitsOfProject = 64, 8

	// A worker takes about this long, at most, to put back a password that a tenant has changed.
	passwordPatience = 3 * time.Second
	passwordPause    = 100 * time.Millisecond
)

// Visit is an admitted call that goes into a branch's database. It has time limits of
// its own, which are longer than the catalog's. It must be called, and only once.
type Visit[T any] func(context.Context) (T, error)

// logins returns the way into one of a project's branches as one of its roles.
type logins func(db.Branch, names.Role) tenant.Login

// newVisit takes one of the project's places. leave is for a visit that will not be made after all.
func newVisit[T any](m *Manager, a access, visit func(context.Context, logins) (T, error)) (_ Visit[T], leave func(), err error) {
	if leave, err = m.site(a.project.ClusterID).visits.enter(a.project.ID, !a.branch.Protected); err != nil {
		return nil, nil, err
	}
	return func(ctx context.Context) (none T, _ error) {
		defer leave()
		cluster, err := m.reach(ctx, a.project.ClusterID)
		if err != nil {
			return none, m.explainVisit(a, err)
		}
		login := func(branch db.Branch, role names.Role) tenant.Login { return m.login(cluster, a, branch, role) }
		for start := time.Now(); ; time.Sleep(passwordPause) {
			result, err := visit(ctx, login)
			if !errors.Is(err, tenant.ErrPasswordChanged) || time.Since(start) > passwordPatience {
				return result, m.explainVisit(a, err)
			}
			if err := m.queries.AskToRestorePasswords(ctx, a.project.ID); err != nil {
				return result, fmt.Errorf("ask for the passwords of %s: %w", a.project.ID, err)
			}
		}
	}, leave, nil
}

func (m *Manager) explainVisit(a access, err error) error {
	if errors.Is(err, clusters.ErrNoAddress) {
		return fault.New(fault.Unavailable, "this server has not been given the cluster's URL, so it cannot look into a branch: ask its operator")
	}
	for _, known := range []struct {
		err  error
		code fault.Code
	}{
		{tenant.ErrPasswordChanged, fault.Unavailable}, {tenant.ErrUnavailable, fault.Unavailable}, {tenant.ErrBusy, fault.Unavailable},
		{tenant.ErrCrowded, fault.RateLimited}, {tenant.ErrTooLarge, fault.InvalidState},
	} {
		if errors.Is(err, known.err) {
			m.logger.Info("branch not reached", "branch_id", a.branch.ID, "error", err)
			return fault.New(known.code, "%v", known.err)
		}
	}
	return err
}

func (m *Manager) login(cluster *tenant.Cluster, a access, branch db.Branch, role names.Role) tenant.Login {
	name := a.names().Role(role)
	login := cluster.Login(branch.DatabaseName, name, m.key.BackendPassword(a.project.ID, name))
	if branch.Protected && a.branch.Protected { // A child's diff reads main too, within the children's share.
		login = login.OnMain(branch.PgSettings)
	}
	return login.Confirming(func(ctx context.Context) error {
		// The catalog gives a name to no other branch until this one's row has let go of it.
		now, err := m.queries.GetBranch(ctx, branch.ID)
		if err == nil && (now.DatabaseName != branch.DatabaseName || now.Status == catalog.Deleted) {
			return fmt.Errorf("branch %s no longer has the database %s", branch.ID, branch.DatabaseName)
		}
		return err
	})
}

// requireOpen refuses a branch that the gateway would let nobody into. done completes "can be".
func requireOpen(ctx context.Context, queries *db.Queries, c Caller, branch db.Branch, done string) error {
	if err := requireActive(branch, done); err != nil {
		return err
	}
	if branch.ExpiresAt != nil && !branch.ExpiresAt.After(c.seenAt) {
		return expiredRefusal(branch, done)
	}
	queued, err := queuedJobs(ctx, queries, branch)
	for _, job := range queued {
		if jobs.Kind(job.Kind) == jobs.RenameBranch && job.StartedAt != nil {
			return fault.New(fault.InvalidState, "branch %s is being renamed: try again when %s has finished", branch.Slug, job.ID)
		}
	}
	return err
}

// openDatabase admits a caller to look into a branch that is open.
func (m *Manager) openDatabase(ctx context.Context, c Caller, id string, p permission) (access, error) {
	a, err := m.openBranch(ctx, c, id, p)
	if err != nil {
		return a, err
	}
	return a, requireOpen(ctx, m.queries, c, a.branch, "looked into")
}
