// Package jobs is what the control plane and the workers agree on: the kinds of
// work, and how it is queued.
//
// A job is a row of the catalog's jobs table, and that row is the truth. A River
// job is only a call to look at it, so a lost or repeated call does no harm.
package jobs

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"

	"github.com/riverqueue/river"
	"github.com/riverqueue/river/riverdriver/riverpgxv5"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/names"
)

// FinishedChannel is notified, with the job's id, when a job has succeeded or failed.
const FinishedChannel = "axiomdb_jobs"

// CalledChannel is notified with each call, for a worker whose River client is stopped for lack of work.
const CalledChannel = "axiomdb_calls"

// Kind says what a job does.
type Kind string

// The kinds of job.
const (
	CreateProject       Kind = "create_project"
	DeleteProject       Kind = "delete_project"
	CreateBranch        Kind = "create_branch"
	RenameBranch        Kind = "rename_branch"
	DeleteBranch        Kind = "delete_branch"
	SampleBranch        Kind = "sample_branch"
	DropScratchDatabase Kind = "drop_scratch_database"

	// These leave their branch active, and as it was if they fail.
	ResetBranch      Kind = "reset_branch"
	RestoreBranch    Kind = "restore_branch"
	ConfigureBranch  Kind = "configure_branch"
	InstallExtension Kind = "install_extension"

	// CreateBackup is a job of its branch, so a deletion asked for later waits for it.
	CreateBackup Kind = "create_backup"
	// DeleteBackup is a job of the project, since the branch may be gone.
	DeleteBackup Kind = "delete_backup"
)

// The error codes of a failed job, which are also those of the API's answer.
const (
	InvalidState         = "INVALID_STATE"
	NameTaken            = "NAME_TAKEN"
	ProvisioningFailed   = "PROVISIONING_FAILED"
	StorageQuotaExceeded = "STORAGE_QUOTA_EXCEEDED"

	// ValidationError is for a setting or an extension that PostgreSQL refuses.
	ValidationError = "VALIDATION_ERROR"
)

// Request describes a new job. BranchID is nil for work on a project as a whole.
type Request struct {
	Kind      Kind
	ProjectID string
	BranchID  *string
	CreatedBy string

	// These complete the actor of an audit event that the job's end writes.
	ActorEmail string
	ActorIP    netip.Addr

	Parameters
}

// Parameters are what some kinds of job need to know. The columns of the jobs table say which.
type Parameters struct {
	SourceBranchID, Copy       *string
	BackupID                   *string
	Extension, ExtensionSchema *string
	PgSettings                 db.SettingsPatch
	ReservedBytes              int64
}

// Call is the River job that asks a worker to look at a job.
type Call struct {
	JobID string `json:"job_id"`
}

// Kind is the name under which River stores a Call.
func (Call) Kind() string { return "run_job" }

// Enqueue adds a job, which workers see once tx commits.
func Enqueue(ctx context.Context, tx catalog.Tx, request Request) (db.Job, error) {
	row := db.InsertJobParams{
		ID: names.JobID.New(), Kind: string(request.Kind),
		ProjectID: request.ProjectID, BranchID: request.BranchID, CreatedBy: request.CreatedBy,
		SourceBranchID: request.SourceBranchID, Copy: request.Copy, BackupID: request.BackupID, ReservedBytes: request.ReservedBytes,
		Extension: request.Extension, ExtensionSchema: request.ExtensionSchema, PgSettings: request.PgSettings,
	}
	if request.ActorEmail != "" {
		row.ActorEmail = &request.ActorEmail
	}
	if request.ActorIP.IsValid() {
		row.ActorIP = &request.ActorIP
	}
	job, err := tx.InsertJob(ctx, row)
	if err != nil {
		return db.Job{}, fmt.Errorf("queue %s: %w", request.Kind, err)
	}
	return job, Wake(ctx, tx, job.ID)
}

// Wake calls a worker to each of these jobs, unless a call is waiting already.
func Wake(ctx context.Context, tx catalog.Tx, jobIDs ...string) error {
	var uncalled []string
	err := tx.Raw.QueryRow(ctx, `
		SELECT ARRAY(SELECT id FROM unnest($1::text[]) WITH ORDINALITY AS job (id, position)
		             WHERE NOT EXISTS (SELECT FROM river_job WHERE state = 'available' AND args ->> 'job_id' = job.id)
		             ORDER BY position)`, jobIDs).Scan(&uncalled)
	if err != nil {
		return fmt.Errorf("read queue: %w", err)
	}
	if len(uncalled) == 0 {
		return nil
	}
	// A River client leaves out the notification of an insert that closely follows
	// another, and that job then waits for a poll. A new client never does.
	client, err := river.NewClient(riverpgxv5.New(nil), &river.Config{Logger: slog.New(slog.DiscardHandler)})
	if err != nil {
		return fmt.Errorf("open queue: %w", err)
	}
	calls := make([]river.InsertManyParams, len(uncalled))
	for i, id := range uncalled {
		// The workers' sweep does the retrying, so River need not.
		calls[i] = river.InsertManyParams{Args: Call{JobID: id}, InsertOpts: &river.InsertOpts{MaxAttempts: 1}}
	}
	if _, err = client.InsertManyTx(ctx, tx.Raw, calls); err == nil {
		_, err = tx.Raw.Exec(ctx, "NOTIFY "+CalledChannel)
	}
	if err != nil {
		return fmt.Errorf("call workers: %w", err)
	}
	return nil
}
