// Package metering reads branches' metrics and projects' usage.
package metering

import (
	"context"
	"fmt"
	"time"

	"axiomdb/control/internal/access"
	"axiomdb/control/internal/async"
	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/input"
	"axiomdb/control/internal/paging"
	"axiomdb/control/internal/storage"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
	"axiomdb/internal/duration"
)

const maxHistoryPoints = 2000

// Service holds the rules of metrics and usage.
type Service struct {
	Queries *db.Queries
	Cursors *paging.Cursors
	Guard   *access.Guard
	Jobs    *async.Jobs
}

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
	paging.Page[Sample]
}

// GetMetrics returns a branch's latest sample. If there is none, it waits for a worker to take one.
func (s *Service) GetMetrics(ctx context.Context, c access.Caller, id string) (Sample, error) {
	a, err := s.Guard.OpenBranch(ctx, c, id, access.ReadMetrics)
	if err != nil {
		return Sample{}, err
	}
	span, err := s.Queries.GetSampledSpan(ctx, id)
	if catalog.IsNotFound(err) {
		if err := s.takeFirstSample(ctx, c, id); err != nil {
			return Sample{}, err
		}
		span, err = s.Queries.GetSampledSpan(ctx, id)
	}
	var samples []Sample
	if err == nil {
		samples, err = s.samplesAt(ctx, id, []time.Time{span.Latest})
	}
	if err != nil && !catalog.IsNotFound(err) {
		return Sample{}, fmt.Errorf("read metrics of %s: %w", id, err)
	}
	if len(samples) == 0 && a.Branch.Hosting == db.Dedicated { // Sampling wakes no server.
		return Sample{}, fault.New(fault.InvalidState, "branch %s has no metrics yet, because its server stopped before a sample was taken: connect to the branch, and ask again", id)
	}
	if len(samples) == 0 {
		return Sample{}, fault.New(fault.InvalidState, "branch %s has no metrics, because it lost its database before a sample was taken", id)
	}
	return samples[0], nil
}

func (s *Service) takeFirstSample(ctx context.Context, c access.Caller, id string) error {
	var job db.Job
	err := s.Guard.ChangeBranch(ctx, c, id, access.ReadMetrics, func(tx catalog.Tx, a access.Grant) (err error) {
		if status := a.Branch.Status; status != catalog.Active && status != catalog.Expired {
			return fault.New(fault.InvalidState, "branch %s is %s and has no metrics: they begin once a branch is active", id, status)
		}
		job, err = a.EnqueueOnce(ctx, tx, jobs.SampleBranch{})
		return err
	})
	if err != nil {
		return err
	}
	return s.Jobs.AwaitRefresh(ctx, job)
}

// GetMetricsHistory returns the metrics as they stood at each step, counted back from the end of the period.
func (s *Service) GetMetricsHistory(ctx context.Context, c access.Caller, id string, request HistoryRequest) (History, error) {
	a, err := s.Guard.OpenBranch(ctx, c, id, access.ReadMetrics)
	if err != nil {
		return History{}, err
	}
	if err := request.check(); err != nil {
		return History{}, err
	}
	step, err := duration.Parse(input.Or(request.Step, "1ms"))
	if err != nil {
		return History{}, fault.Invalid("step", "step: %v", err)
	}
	if step == 0 {
		return History{}, fault.Invalid("step", "step must be longer than 0s")
	}
	span, err := s.Queries.GetSampledSpan(ctx, id)
	if catalog.IsNotFound(err) {
		return History{BranchID: id, Step: input.Or(request.Step, "1min"), Page: paging.Page[Sample]{Data: []Sample{}}}, nil
	}
	if err != nil {
		return History{}, fmt.Errorf("read metrics of %s: %w", id, err)
	}
	start, end := request.within(span.Earliest, span.Latest)
	if kept := c.Now.AddDate(0, 0, -a.Limits.MetricsRetentionDays); start.Before(kept) {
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
	samples, err := s.samplesAt(ctx, id, moments)
	if err != nil {
		return History{}, fmt.Errorf("read metrics of %s: %w", id, err)
	}
	return History{BranchID: id, Step: duration.Format(step), Page: paging.Page[Sample]{Data: samples}}, nil
}

func (s *Service) samplesAt(ctx context.Context, branchID string, moments []time.Time) ([]Sample, error) {
	rows, err := s.Queries.ListSamplesAt(ctx, moments, branchID)
	samples := make([]Sample, len(rows))
	for i, row := range rows {
		samples[i] = Sample{BranchID: branchID, SampledAt: row.Moment, Metrics: describeMetrics(row.BranchSample)}
	}
	return samples, err
}

func describeMetrics(row db.BranchSample) Metrics {
	metrics := Metrics{
		StorageBytes: row.StorageBytes, StorageGiB: storage.GiB(row.StorageBytes),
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

// Period is a stretch of time. Either end may be open.
type Period struct {
	Since *time.Time `json:"since"`
	Until *time.Time `json:"until"`
}

func (p Period) check() error {
	if p.Since != nil && p.Until != nil && p.Since.After(*p.Until) {
		return fault.Invalid("since", "since is later than until: swap them")
	}
	return nil
}

// within narrows a stretch of time to the period. If they do not meet, it ends before it starts.
func (p Period) within(start, end time.Time) (time.Time, time.Time) {
	if p.Since != nil && p.Since.After(start) {
		start = *p.Since
	}
	if p.Until != nil && p.Until.Before(end) {
		end = *p.Until
	}
	return start, end
}

// UsageHour is what a project used in one hour of UTC.
type UsageHour struct {
	Hour              time.Time `json:"hour"`
	StorageBytes      int64     `json:"storage_bytes"`
	Connections       int64     `json:"connections"`
	ConnectionSeconds float64   `json:"connection_seconds"`
	BytesIn           int64     `json:"bytes_in"`
	BytesOut          int64     `json:"bytes_out"`
}

// UsageFilter selects the hours that overlap a period.
type UsageFilter struct {
	paging.Request
	Period
}

// GetUsage returns a project's hourly records, oldest first.
func (s *Service) GetUsage(ctx context.Context, c access.Caller, projectID string, filter UsageFilter) (paging.Page[UsageHour], error) {
	if _, err := s.Guard.OpenProject(ctx, c, projectID, access.ReadUsage); err != nil {
		return paging.Page[UsageHour]{}, err
	}
	if err := filter.check(); err != nil {
		return paging.Page[UsageHour]{}, err
	}
	p, err := s.Cursors.NewPager("usage/"+projectID, filter.Request)
	if err != nil {
		return paging.Page[UsageHour]{}, err
	}
	rows, err := s.Queries.ListUsageHours(ctx, db.ListUsageHoursParams{
		ProjectID: projectID, After: time.Unix(p.After, 0), Since: filter.Since, Until: filter.Until, RowLimit: p.RowLimit(),
	})
	if err != nil {
		return paging.Page[UsageHour]{}, fmt.Errorf("list usage of %s: %w", projectID, err)
	}
	return paging.PageOf(p, rows, func(row db.UsageHour) (UsageHour, int64) {
		return UsageHour{
			Hour: row.Hour, StorageBytes: row.StorageBytes, Connections: row.Connections,
			ConnectionSeconds: row.ConnectionSeconds, BytesIn: row.BytesIn, BytesOut: row.BytesOut,
		}, row.Hour.Unix()
	}), nil
}
