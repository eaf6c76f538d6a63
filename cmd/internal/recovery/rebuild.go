package recovery

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"golang.org/x/sync/errgroup"

	"axiomdb/dbctl"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/servers"
	"axiomdb/internal/diskspace"
	"axiomdb/internal/pg/pgtools"
	"axiomdb/internal/pg/postmaster"
	"axiomdb/internal/store"
)

// rebuiltNote begins the warning that tells a branch's team what has happened to it.
const rebuiltNote = "its database was lost, and rebuilt on "

type rebuilder struct {
	*installation
	Options
	worker *dbctl.Manual
	since  time.Time // what was rebuilt later may be an interrupted run's work
	held   holdings

	// rebuildRoles has, for each project in each cluster, a function that does its work once.
	rebuildRoles map[roles]func() error

	kept, restored, empty, failed, givenUp atomic.Int32
}

// roles stands for those of one project on one server.
type roles struct{ projectID, serverID string }

func rolesOf(b db.ListLiveBranchesRow) roles { return roles{b.Branch.ProjectID, b.Branch.ServerID} }

// rebuild gives every branch a database. It goes on past a failure, so that one run shows them all.
func (s *installation) rebuild(ctx context.Context, options Options, host *dbctl.HostConfig, since time.Time) error {
	worker, err := s.startWorker(ctx, host, options.Clusters.skipped()...)
	if errors.Is(err, dbctl.ErrHostInUse) && options.KeepCatalog && options.ReplaceHost == "" {
		worker, err = s.startWorker(ctx, nil, options.Clusters.skipped()...)
	}
	if err != nil {
		return err
	}
	// Under a live catalog the list comes first, or a branch made in between would pass for lost.
	branches, err := s.queries.ListLiveBranches(ctx)
	if err != nil {
		return err
	}
	r := &rebuilder{installation: s, Options: options, worker: worker, since: since}
	surveyErr := r.surveyClusters(ctx)
	if err := r.surveyHosts(ctx); err != nil {
		return err
	}
	if !options.KeepCatalog {
		if err := s.completeCreations(ctx, r.held, options.Clusters); err != nil {
			return err
		}
		if branches, err = s.queries.ListLiveBranches(ctx); err != nil {
			return err
		}
	}
	if err := r.chooseVersions(ctx, branches); err != nil {
		return err
	}
	var group errgroup.Group
	group.SetLimit(atOnce)
	r.findLostProjects(ctx, branches)
	for _, b := range branches {
		if !r.held.covers(b) {
			continue
		}
		group.Go(func() error {
			if err := errors.Join(r.bringBack(ctx, b), worker.Sleep(ctx, b.Branch.ServerID)); err != nil && ctx.Err() == nil {
				r.failed.Add(1)
				s.say("%s: FAILED: %v", nameOf(b), err)
			}
			return ctx.Err()
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	s.say("Branches: %d restored from backups, %d empty, %d found on their servers, %d failed.",
		r.restored.Load(), r.empty.Load(), r.kept.Load(), r.failed.Load()+r.givenUp.Load())
	if r.failed.Load() > 0 {
		err = errors.New("not every branch is back: remove the causes above (a store that was not given may be one), or accept older or empty databases with --allow-loss")
	}
	return errors.Join(surveyErr, err)
}

// findLostProjects finds those that have no database left. The roles of any other have
// survived with settings that may be newer than the catalog's, or an earlier run has rebuilt them.
func (r *rebuilder) findLostProjects(ctx context.Context, branches []db.ListLiveBranchesRow) {
	r.rebuildRoles = map[roles]func() error{}
	for _, b := range branches {
		r.rebuildRoles[rolesOf(b)] = sync.OnceValue(func() error {
			warnings, err := r.worker.RebuildRoles(ctx, b.Branch)
			for _, warning := range warnings {
				r.say("%s/%s: %s", b.AppKey, b.Env, warning)
			}
			return err
		})
	}
	for _, b := range branches {
		if b.Branch.Hosting == db.Dedicated || r.held.has(b.Branch.ServerID, b.Branch.ID) {
			delete(r.rebuildRoles, rolesOf(b))
		}
	}
}

// chooseVersions records that of each dedicated main: the one in its folder or, if that is lost, the oldest installed one that will do.
func (r *rebuilder) chooseVersions(ctx context.Context, branches []db.ListLiveBranchesRow) error {
	var installed []int
	for _, tools := range pgtools.Servers(r.PGBin) {
		installed = append(installed, tools.Major)
	}
	slices.Sort(installed)
	for _, b := range branches {
		if !b.Branch.Protected || b.Branch.Hosting != db.Dedicated || b.PostgresVersion == nil || !r.held.covers(b) {
			continue
		}
		recorded, version := int(*b.PostgresVersion), r.worker.VersionOf(b.Branch.ServerID)
		if !r.held.has(b.Branch.ServerID, b.Branch.ID) {
			least := max(recorded, r.PostgresVersion)
			i, _ := slices.BinarySearch(installed, least)
			if i == len(installed) { // With --allow-loss, it would otherwise pass for a loss.
				return fmt.Errorf("%s needs PostgreSQL %d or later: install it", nameOf(b), least)
			}
			version = installed[i]
		}
		if version == recorded || version == 0 {
			continue
		}
		if err := r.queries.SetPostgresVersion(ctx, int32(version), b.Branch.ProjectID); err != nil {
			return err
		}
		r.say("%s/%s: is now on PostgreSQL %d, and was on %d", b.AppKey, b.Env, version, recorded)
	}
	return nil
}

func (r *rebuilder) bringBack(ctx context.Context, b db.ListLiveBranchesRow) error {
	if r.held.has(b.Branch.ServerID, b.Branch.ID) {
		return r.keep(ctx, b)
	}
	backups, err := r.queries.ListBackupsToRebuildFrom(ctx, b.Branch.ID)
	if err != nil {
		return err
	}
	for _, backup := range backups {
		if err = r.rebuildFrom(ctx, b, &backup); !r.accepts(ctx, b, err) {
			return err
		}
		// Its rows may be nowhere else, and the next backup of the stand-in would age it out.
		if err := r.queries.KeepBackupForGood(ctx, backup.ID); err != nil {
			return err
		}
		r.say("%s: passing over %s, which now stays until it is deleted: %v", nameOf(b), backup.ID, err)
	}
	if err = r.rebuildFrom(ctx, b, nil); !r.accepts(ctx, b, err) {
		return err
	}
	r.givenUp.Add(1)
	r.say("%s: LEFT WITHOUT A DATABASE: %v", nameOf(b), err)
	return nil
}

// accepts reports whether err is a loss that the operator has allowed. An outage or a full disk never is one.
func (r *rebuilder) accepts(ctx context.Context, b db.ListLiveBranchesRow, err error) bool {
	if err == nil || !r.AllowLoss || ctx.Err() != nil || isPassing(err) {
		return false
	}
	if b.Branch.Hosting == db.Dedicated {
		return true
	}
	_, err = r.worker.Databases(ctx, b.Branch.ServerID) // pg_restore's own failure does not show that the server went away.
	return err == nil
}

func isPassing(err error) bool {
	const insufficientResources = "53"
	_, ofStore := errors.AsType[*store.Error](err)
	refusal, refused := errors.AsType[*pgconn.PgError](err)
	return ofStore || catalog.IsUnavailable(err) || errors.Is(err, servers.ErrNoMemory) || errors.Is(err, postmaster.ErrKilled) ||
		errors.Is(err, diskspace.ErrFull) || errors.Is(err, syscall.ENOSPC) || refused && strings.HasPrefix(refusal.Code, insufficientResources)
}

// undoRename leaves a rename that may be in progress. In a cluster under a live catalog, any may be.
func (r *rebuilder) undoRename(ctx context.Context, b db.ListLiveBranchesRow) (err error) {
	databases := r.held.clusters[b.Branch.ServerID]
	switch {
	case b.Branch.Renaming, b.Branch.Hosting == db.Shared && r.KeepCatalog:
		return nil
	case b.Branch.Hosting == db.Dedicated:
		if databases, err = r.worker.Databases(ctx, b.Branch.ServerID); err != nil {
			return err
		}
	}
	database := databases[b.Branch.ID]
	if database == b.Branch.DatabaseName {
		return nil
	}
	if err := r.worker.Rename(ctx, b.Branch); err != nil {
		return fmt.Errorf("rename its database %s: %w", database, err)
	}
	r.say("%s: its database had become %s, and has its earlier name again", nameOf(b), database)
	return nil
}

func (r *rebuilder) keep(ctx context.Context, b db.ListLiveBranchesRow) error {
	if err := r.undoRename(ctx, b); r.accepts(ctx, b, err) {
		r.say("%s: OUT OF REACH: %v", nameOf(b), err)
	} else if err != nil {
		return err
	}
	r.kept.Add(1)
	if notes := b.Branch.Warnings; len(notes) > 0 && strings.HasPrefix(notes[0], rebuiltNote) && b.Branch.UpdatedAt.After(r.since) {
		r.say("%s: %s", nameOf(b), notes[0]) // The run that did it may have been killed before it could tell.
	}
	return nil
}

// rebuildFrom describes the branch before it builds, because the next run would take a database that it finds for a survivor.
func (r *rebuilder) rebuildFrom(ctx context.Context, b db.ListLiveBranchesRow, backup *db.Backup) error {
	// The roles' settings come first, as generated columns can depend on them.
	if rebuildRoles := r.rebuildRoles[rolesOf(b)]; rebuildRoles != nil {
		if err := rebuildRoles(); err != nil {
			return err
		}
	}
	branch, count := b.Branch, &r.empty
	var method *db.CopyMethod
	settings, event, origin := db.Settings{}, audit.BranchRebuilt{Slug: branch.Slug}, "EMPTY, as it had no usable backup"
	if backup != nil {
		count, settings, event.BackupID, method = &r.restored, backup.PgSettings, &backup.ID, new(db.ByStream)
		origin = fmt.Sprintf("from backup %s of %s", backup.ID, clock(backup.CreatedAt))
	}
	notes := []string{rebuiltNote + time.Now().UTC().Format(time.DateOnly) + ": " + origin}
	if err := r.queries.DescribeRebuiltBranch(ctx, settings, notes, branch.ID); err != nil {
		return err
	}
	warnings, err := r.worker.Rebuild(ctx, branch, backup)
	if err != nil {
		return errors.Join(err, r.queries.DescribeRebuiltBranch(ctx, branch.PgSettings, branch.Warnings, branch.ID))
	}
	count.Add(1)
	r.say("%s: %s", nameOf(b), strings.Join(append([]string{origin}, warnings...), "; "))
	return catalog.InTx(ctx, r.catalog, func(tx catalog.Tx) error {
		if _, err := tx.LockProject(ctx, branch.ProjectID); err != nil {
			return err
		}
		if branch.Protected || branch.Hosting == db.Dedicated { // They went with it, and their oids may now be other databases'.
			if err := tx.ForgetScratchOfProject(ctx, branch.ProjectID, branch.ServerID); err != nil {
				return err
			}
		}
		if err := tx.DescribeRebuiltBranch(ctx, settings, append(notes, warnings...), branch.ID); err != nil {
			return err
		}
		if err := tx.SetCopyMethodOfRebuilt(ctx, method, branch.ID); err != nil {
			return err
		}
		return audit.Record(ctx, tx, audit.System(), audit.Subject{ProjectID: branch.ProjectID, BranchID: branch.ID}, event)
	})
}
