package manager

import (
	"context"
	"fmt"
	"time"

	"axiomdb/control/internal/fault"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
	"axiomdb/internal/duration"
)

const (
	maxHistoryPoints = 2000

	// lookTimeout is how long a read waits for a worker to look at the cluster.
	lookTimeout = 12 * time.Second
)

// Sample is a branch's metrics at one moment.
type Sample struct {
	BranchID  string    `json:"branch_id"`
	SampledAt time.Time `json:"sampled_at"`
	Metrics   Metrics   `json:"metrics"`
}

// Metrics are the values of a sample.
type Metrics struct {
	StorageBytes           int64    `json:"storage_bytes"`
	StorageGiB             float64  `json:"storage_gib"`
	ActiveConnections      int64    `json:"active_connections"`
	TotalConnections       int64    `json:"total_connections"`
	CPUSeconds             float64  `json:"cpu_seconds"`
	RowsInserted           int64    `json:"rows_inserted"`
	RowsUpdated            int64    `json:"rows_updated"`
	RowsDeleted            int64    `json:"rows_deleted"`
	CacheHitRatio          *float64 `json:"cache_hit_ratio"`
	TransactionsCommitted  int64    `json:"transactions_committed"`
	TransactionsRolledBack int64    `json:"transactions_rolled_back"`
}

// HistoryRequest selects a series of samples.
type HistoryRequest struct {
	Period
	Step *string `json:"step"`
}

// History is a whole series, oldest first. It has the form of a list, but never a second page.
type History struct {
	BranchID string `json:"branch_id"`
	Step     string `json:"step"`
	Page[Sample]
}

// GetMetrics returns a branch's latest sample. If there is none, it waits for a worker to take one.
func (m *Manager) GetMetrics(ctx context.Context, c Caller, id string) (Sample, error) {
	if _, err := m.openBranch(ctx, c, id, readMetrics); err != nil {
		return Sample{}, err
	}
	span, err := m.queries.GetSampledSpan(ctx, id)
	if catalog.IsNotFound(err) {
		if err := m.takeFirstSample(ctx, c, id); err != nil {
			return Sample{}, err
		}
		span, err = m.queries.GetSampledSpan(ctx, id)
	}
	var samples []Sample
	if err == nil {
		samples, err = m.samplesAt(ctx, id, []time.Time{span.Latest})
	}
	if err != nil && !catalog.IsNotFound(err) {
		return Sample{}, fmt.Errorf("read metrics of %s: %w", id, err)
	}
	if len(samples) == 0 {
		return Sample{}, fault.New(fault.InvalidState, "branch %s has no metrics, because it lost its database before a sample was taken", id)
	}
	return samples[0], nil
}

func (m *Manager) takeFirstSample(ctx context.Context, c Caller, id string) error {
	var job db.Job
	err := m.changeBranch(ctx, c, id, readMetrics, func(tx catalog.Tx, a access) (err error) {
		if status := a.branch.Status; status != catalog.Active && status != catalog.Expired {
			return fault.New(fault.InvalidState, "branch %s is %s and has no metrics: they begin once a branch is active", id, status)
		}
		job, err = queueLook(ctx, tx, jobs.Request{Kind: jobs.SampleBranch, ProjectID: a.project.ID, BranchID: &id, CreatedBy: c.ID()})
		return err
	})
	if err != nil {
		return err
	}
	return m.awaitLook(ctx, job)
}

// queueLook lets readers share a job that has yet to look, so that they cannot fill the queue.
func queueLook(ctx context.Context, tx catalog.Tx, request jobs.Request) (db.Job, error) {
	job, err := tx.GetWaitingJobOfKind(ctx, request.ProjectID, string(request.Kind), request.BranchID)
	if catalog.IsNotFound(err) {
		return jobs.Enqueue(ctx, tx, request)
	}
	return job, err
}

func (m *Manager) awaitLook(ctx context.Context, job db.Job) error {
	ctx, cancel := context.WithTimeout(ctx, lookTimeout)
	defer cancel()
	err := m.AwaitJob(ctx, describeJob(job))
	if err != nil && ctx.Err() != nil {
		return fault.New(fault.Unavailable, "no worker could look at the cluster within %s: try again", duration.Format(lookTimeout))
	}
	return err
}

// GetMetricsHistory returns the metrics as they stood at each step, counted back from the end of the period.
func (m *Manager) GetMetricsHistory(ctx context.Context, c Caller, id string, request HistoryRequest) (History, error) {
	a, err := m.openBranch(ctx, c, id, readMetrics)
	if err != nil {
		return History{}, err
	}
	if err := request.check(); err != nil {
		return History{}, err
	}
	step, err := duration.Parse(valueOr(request.Step, "1ms"))
	if err != nil {
		return History{}, fault.Invalid("step", "step: %v", err)
	}
	if step == 0 {
		return History{}, fault.Invalid("step", "step must be longer than 0s")
	}
	span, err := m.queries.GetSampledSpan(ctx, id)
	if catalog.IsNotFound(err) {
		return History{BranchID: id, Step: valueOr(request.Step, "1min"), Page: Page[Sample]{Data: []Sample{}}}, nil
	}
	if err != nil {
		return History{}, fmt.Errorf("read metrics of %s: %w", id, err)
	}
	start, end := request.within(span.Earliest, span.Latest)
	if kept := c.seenAt.AddDate(0, 0, -a.limits.MetricsRetentionDays); start.Before(kept) {
		start = kept
	}
	interval := time.Duration(span.IntervalMs) * time.Millisecond
	step = max(step, interval)
	if length := end.Sub(start); length/step >= maxHistoryPoints {
		fitting := (length / maxHistoryPoints).Truncate(interval) + interval
		if request.Step != nil {
			return History{}, fault.Invalid("step", "a series has at most %d points: use a step of %s or more, or a shorter period",
				maxHistoryPoints, duration.Format(fitting)).Beyond(maxHistoryPoints, float64(length/step+1))
		}
		step = fitting
	}
	var moments []time.Time
	for moment := end; !moment.Before(start); moment = moment.Add(-step) {
		moments = append(moments, moment)
	}
	samples, err := m.samplesAt(ctx, id, moments)
	if err != nil {
		return History{}, fmt.Errorf("read metrics of %s: %w", id, err)
	}
	return History{BranchID: id, Step: duration.Format(step), Page: Page[Sample]{Data: samples}}, nil
}

func (m *Manager) samplesAt(ctx context.Context, branchID string, moments []time.Time) ([]Sample, error) {
	rows, err := m.queries.ListSamplesAt(ctx, moments, branchID)
	samples := make([]Sample, len(rows))
	for i, row := range rows {
		samples[i] = Sample{BranchID: branchID, SampledAt: row.Moment, Metrics: describeMetrics(row.BranchSample)}
	}
	return samples, err
}

func describeMetrics(row db.BranchSample) Metrics {
	metrics := Metrics{
		StorageBytes: row.StorageBytes, StorageGiB: inGiB(row.StorageBytes),
		ActiveConnections: row.ActiveConnections, TotalConnections: row.TotalConnections,
		CPUSeconds:   float64(row.ActiveMicroseconds) / 1e6,
		RowsInserted: row.RowsInserted, RowsUpdated: row.RowsUpdated, RowsDeleted: row.RowsDeleted,
		TransactionsCommitted: row.TransactionsCommitted, TransactionsRolledBack: row.TransactionsRolledBack,
	}
	if blocks := row.BlocksHit + row.BlocksRead; blocks > 0 {
		metrics.CacheHitRatio = new(float64(row.BlocksHit) / float64(blocks))
	}
	return metrics
}

func inGiB(bytes int64) float64 { return float64(bytes) / (1 << 30) }
