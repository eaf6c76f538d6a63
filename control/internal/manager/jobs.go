package manager

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"axiomdb/control/internal/fault"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
)

const (
	// jobPollInterval only matters when a notification is lost.
	jobPollInterval = 2 * time.Second

	// catalogPatience is how long a wait outlasts a catalog that does not answer.
	catalogPatience = 15 * time.Second
)

// Job is work on a cluster that a request started.
type Job struct {
	ID         string     `json:"id"`
	Kind       string     `json:"kind"`
	Status     string     `json:"status"`
	ProjectID  string     `json:"project_id"`
	BranchID   *string    `json:"branch_id"`
	BackupID   *string    `json:"backup_id,omitempty"`
	Progress   *Progress  `json:"progress,omitempty"`
	Warnings   []string   `json:"warnings,omitempty"`
	ErrorCode  *string    `json:"error,omitempty"`
	Failure    *string    `json:"failure,omitempty"`
	CreatedBy  string     `json:"created_by"`
	CreatedAt  time.Time  `json:"created_at"`
	StartedAt  *time.Time `json:"started_at"`
	FinishedAt *time.Time `json:"finished_at"`
}

// Progress is what a running job last reported. ExpectedBytes is an estimate, and 0 if there is none.
type Progress struct {
	Step          string `json:"step"`
	DoneBytes     int64  `json:"done_bytes"`
	ExpectedBytes int64  `json:"expected_bytes"`
}

// Work is a committed change whose job may not have run yet.
type Work[T any] struct {
	// Resource is the resource as the change left it.
	Resource T

	// Result reads the resource once AwaitJob has returned nil.
	Result func(context.Context) (T, error)

	job db.Job
}

// HasJob is false for a change that needed no work on a cluster. Resource is then its result.
func (w Work[T]) HasJob() bool { return w.job.ID != "" }

// Job describes the job as it was queued.
func (w Work[T]) Job() Job { return describeJob(w.job) }

// GetJob returns a job to anyone who may read its project.
func (m *Manager) GetJob(ctx context.Context, c Caller, id string) (Job, error) {
	job, err := m.queries.GetJob(ctx, id)
	if err != nil {
		return Job{}, lookupError(err, "job", id)
	}
	a, err := enter(ctx, m.queries, m.queries.GetProject, c, job.ProjectID)
	if err != nil {
		return Job{}, err
	}
	if err := a.check(readProject, "job", id); err != nil {
		return Job{}, err
	}
	return a.showJob(job), nil
}

// AwaitJob returns nil once the job has succeeded, and its failure if it fails. It
// holds no connection while it waits, and the job goes on if ctx ends first.
func (m *Manager) AwaitJob(ctx context.Context, job Job) error {
	woken, leave := m.waiters.join(job.ID)
	defer leave()
	lastAnswer := time.Now()
	for ctx.Err() == nil && time.Since(lastAnswer) < catalogPatience {
		row, err := m.pollJob(ctx, job.ID)
		switch {
		case err == nil && row.Failure != nil:
			return job.fault(fault.Code(*row.ErrorCode), *row.Failure)
		case err == nil && row.FinishedAt != nil:
			return nil
		case err == nil:
			lastAnswer = time.Now()
		case ctx.Err() == nil && !errors.Is(err, context.DeadlineExceeded) && !catalog.IsUnavailable(err):
			return fmt.Errorf("wait for %s: %w", job.ID, err)
		}
		select {
		case <-ctx.Done():
		case <-woken:
		case <-time.After(jobPollInterval):
		}
	}
	return job.fault(fault.Unavailable, "the request was accepted, but this server cannot wait for the work any longer: follow it at GET /v1/jobs/"+job.ID)
}

func (m *Manager) pollJob(ctx context.Context, id string) (db.Job, error) {
	ctx, cancel := context.WithTimeout(ctx, catalogPatience)
	defer cancel()
	return m.queries.GetJob(ctx, id)
}

// WatchJobs wakes each AwaitJob as its job finishes, until ctx ends.
func (m *Manager) WatchJobs(ctx context.Context) {
	catalog.Listen(ctx, m.pool, jobs.FinishedChannel,
		func() { m.waiters.wake(func(string) bool { return true }) },
		func(finished string) { m.waiters.wake(func(id string) bool { return id == finished }) })
}

func (j Job) fault(code fault.Code, message string) error {
	id := valueOr(j.BranchID, j.ProjectID)
	if kind := jobs.Kind(j.Kind); kind == jobs.CreateBackup || kind == jobs.DeleteBackup {
		id = valueOr(j.BackupID, id)
	}
	return &fault.Error{Code: code, Message: message, ID: id, JobID: j.ID}
}

func describeJob(row db.Job) Job {
	var progress *Progress
	if row.ProgressStep != nil {
		progress = &Progress{Step: *row.ProgressStep, DoneBytes: row.ProgressDoneBytes, ExpectedBytes: row.ProgressExpectedBytes}
	}
	return Job{
		ID: row.ID, Kind: row.Kind, Status: row.Status, ProjectID: row.ProjectID, BranchID: row.BranchID,
		BackupID: row.BackupID, Progress: progress, Warnings: row.Warnings, ErrorCode: row.ErrorCode, Failure: row.Failure,
		CreatedBy: row.CreatedBy, CreatedAt: row.CreatedAt, StartedAt: row.StartedAt, FinishedAt: row.FinishedAt,
	}
}

// jobWaiters are the calls of AwaitJob in progress.
type jobWaiters struct {
	mu    sync.Mutex
	jobOf map[chan struct{}]string
}

func (w *jobWaiters) join(jobID string) (woken <-chan struct{}, leave func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.jobOf == nil {
		w.jobOf = map[chan struct{}]string{}
	}
	signal := make(chan struct{}, 1)
	w.jobOf[signal] = jobID
	return signal, func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		delete(w.jobOf, signal)
	}
}

func (w *jobWaiters) wake(matches func(jobID string) bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for signal, jobID := range w.jobOf {
		if !matches(jobID) {
			continue
		}
		select {
		case signal <- struct{}{}:
		default:
		}
	}
}
