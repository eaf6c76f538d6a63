package dbctl

import (
	"context"
	"fmt"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/primary"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/names"
)

// subject is what a job is about, as the catalog had it when the attempt began.
type subject struct {
	job     db.Job
	site    *site
	cluster primary.Handle
	project db.Project
	roles   cluster.Project

	// branch is the job's or, for a job on a whole project, main. It is zero once main is deleted.
	branch db.Branch

	// source and backup are zero unless the job names them.
	source db.Branch
	backup db.Backup
}

func (w *Worker) loadSubject(ctx context.Context, at *site, job db.Job) (subject, error) {
	project, err := w.queries.GetProject(ctx, job.ProjectID)
	if err != nil {
		return subject{}, fmt.Errorf("read project: %w", err)
	}
	s := subject{job: job, site: at, project: project, roles: w.rolesOf(project)}
	if job.BranchID != nil {
		s.branch, err = w.queries.GetBranch(ctx, *job.BranchID)
	} else {
		s.branch, err = w.queries.GetBranchBySlug(ctx, project.ID, names.MainSlug)
	}
	if err != nil && !catalog.IsNotFound(err) {
		return subject{}, fmt.Errorf("read branch: %w", err)
	}
	if job.SourceBranchID != nil {
		if s.source, err = w.queries.GetBranch(ctx, *job.SourceBranchID); err != nil && !catalog.IsNotFound(err) {
			return subject{}, fmt.Errorf("read source branch: %w", err)
		}
	}
	if job.BackupID != nil {
		if s.backup, err = w.queries.GetBackup(ctx, *job.BackupID); err != nil {
			return subject{}, fmt.Errorf("read backup: %w", err)
		}
	}
	return s, nil
}

// inAttempt is inProject for a step within a job. It refuses a worker that has lost the job and not yet noticed.
func (w *Worker) inAttempt(ctx context.Context, s subject, change func(catalog.Tx, db.Job) error) error {
	return w.inProject(ctx, s.project.ID, func(tx catalog.Tx, _ db.Project) error {
		job, err := tx.HoldAttempt(ctx, s.job.ID, s.job.Attempts)
		if catalog.IsNotFound(err) {
			return errLeaseLost
		}
		if err != nil {
			return fmt.Errorf("read job: %w", err)
		}
		return change(tx, job)
	})
}

// requester is who asked for the job.
func (s subject) requester() audit.Actor {
	actor := audit.Actor{ID: s.job.CreatedBy}
	if s.job.ActorEmail != nil {
		actor.Email = *s.job.ActorEmail
	}
	if s.job.ActorIP != nil {
		actor.IP = *s.job.ActorIP
	}
	return actor
}

// inProject runs change in a transaction that holds the project's lock. It passes over a project that has been purged.
func (w *Worker) inProject(ctx context.Context, id string, change func(catalog.Tx, db.Project) error) error {
	return catalog.InTx(ctx, w.catalog, func(tx catalog.Tx) error {
		project, err := tx.LockProject(ctx, id)
		if catalog.IsNotFound(err) {
			return nil
		}
		if err != nil {
			return fmt.Errorf("lock project %s: %w", id, err)
		}
		return change(tx, project)
	})
}

func aboutBranch(branch db.Branch) audit.Subject {
	return audit.Subject{ProjectID: branch.ProjectID, BranchID: branch.ID}
}

func (w *Worker) rolesOf(project db.Project) cluster.Project {
	role := func(r names.Role) cluster.Role {
		name := names.Project{AppKey: project.AppKey, Env: project.Env}.Role(r)
		return cluster.Role{Name: name, Password: w.key.BackendPassword(project.ID, name)}
	}
	return cluster.Project{ID: project.ID, Owner: role(names.Owner), ReadWrite: role(names.ReadWrite), ReadOnly: role(names.ReadOnly)}
}

func databaseOf(branch db.Branch) cluster.Database {
	return cluster.Database{BranchID: branch.ID, Name: branch.DatabaseName}
}
