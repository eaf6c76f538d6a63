package dbctl

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/primary"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/limits"
)

// concurrentSamples is how many projects are sampled at once, so that a slow one holds up no other.
const concurrentSamples = 3

// sampling is one project as the catalog had it and, a moment later, as the cluster had it.
// In that order, a row whose database the survey lacks is of one that is gone, never of a new one.
type sampling struct {
	project      db.Project
	roles        cluster.Project
	limits       limits.Values
	peakThisHour int64 // -1 before the hour's first record
	branches     []db.ListBranchesToSampleRow
	scratch      []db.ScratchDatabase

	cluster primary.Handle
	survey  *cluster.Survey

	unchanged []string // the branches whose last sample still holds, to be dated all at once
}

// sampleAll takes a round of one cluster's samples, unless another worker has taken this interval's.
func (w *Worker) sampleAll(ctx context.Context, c primary.Handle) error {
	claimed, err := w.queries.ClaimSamplingRound(ctx, c.ID, w.sampleInterval.Milliseconds())
	if err != nil || claimed == 0 {
		return err
	}
	projects, err := w.prepareSampling(ctx, c, nil)
	if err != nil {
		return err
	}
	failures := make([]error, len(projects))
	places := make(chan struct{}, concurrentSamples)
	var samplers sync.WaitGroup
	for i, s := range projects {
		places <- struct{}{}
		samplers.Go(func() {
			defer func() { <-places }()
			failures[i] = w.sampleProject(ctx, s)
		})
	}
	samplers.Wait()
	var unchanged []string
	for _, s := range projects {
		unchanged = append(unchanged, s.unchanged...)
	}
	return errors.Join(firstOf(failures), w.queries.RenewSamples(ctx, unchanged))
}

// firstOf keeps a log line short when an outage fails every project.
func firstOf(failures []error) error {
	var first error
	count := 0
	for _, err := range failures {
		if err == nil {
			continue
		}
		if count++; first == nil {
			first = err
		}
	}
	if count > 1 {
		return fmt.Errorf("%d projects, among them: %w", count, first)
	}
	return first
}

// sampleProject goes on after an error, so that one broken database costs only its own figures.
func (w *Worker) sampleProject(ctx context.Context, s *sampling) error {
	used, scratchErr := w.sampleScratch(ctx, s)
	failures := []error{scratchErr}
	for _, branch := range s.branches {
		size, err := w.sampleBranch(ctx, s, branch)
		used, failures = used+size, append(failures, err)
	}
	if used != s.project.StorageUsedBytes || used > s.peakThisHour {
		failures = append(failures, w.totalStorage(ctx, s.project.ID))
	}
	failures = append(failures, w.enforceAllowance(ctx, s))
	if scratchErr == nil && len(s.scratch) > 0 {
		failures = append(failures, w.dropAbandonedScratch(ctx, s.project.ID))
	}
	if err := errors.Join(failures...); err != nil {
		return fmt.Errorf("sample %s: %w", s.project.ID, err)
	}
	return nil
}

func (w *Worker) enforceAllowance(ctx context.Context, s *sampling) error {
	return s.cluster.Enforce(ctx, s.roles, s.survey, cluster.Allowance{
		ScratchDatabases: s.limits.MaxScratchDatabases, TempFileMiB: s.limits.TempFileLimitMiB,
	})
}

// prepareSampling covers every project in service on the cluster, or only one. The number of its queries is fixed.
func (w *Worker) prepareSampling(ctx context.Context, c primary.Handle, only *string) ([]*sampling, error) {
	projects, err := w.queries.ListProjectsToSample(ctx, c.ID, only)
	if err != nil || len(projects) == 0 {
		return nil, err
	}
	var ids []string
	var roles []cluster.Project
	byID := map[string]*sampling{}
	for _, row := range projects {
		s := &sampling{cluster: c, project: row.Project, roles: w.rolesOf(row.Project), peakThisHour: row.PeakThisHour}
		ids, roles, byID[s.project.ID] = append(ids, s.project.ID), append(roles, s.roles), s
	}
	policies, err := catalog.LimitsOfProjects(ctx, w.queries, ids)
	if err != nil {
		return nil, err
	}
	branches, err := w.queries.ListBranchesToSample(ctx, ids)
	if err != nil {
		return nil, fmt.Errorf("list branches: %w", err)
	}
	branchIDs := map[string][]string{}
	for _, row := range branches {
		byID[row.ProjectID].branches = append(byID[row.ProjectID].branches, row)
		branchIDs[row.ProjectID] = append(branchIDs[row.ProjectID], row.ID)
	}
	scratch, err := w.queries.ListScratchToSample(ctx, ids)
	if err != nil {
		return nil, fmt.Errorf("list scratch databases: %w", err)
	}
	for _, row := range scratch {
		byID[row.ProjectID].scratch = append(byID[row.ProjectID].scratch, row)
	}
	surveys, err := c.Survey(ctx, roles, branchIDs)
	if err != nil {
		return nil, err
	}
	var prepared []*sampling
	for _, id := range ids {
		if s := byID[id]; surveys[id] != nil {
			s.limits, s.survey = policies[id], surveys[id]
			prepared = append(prepared, s)
		}
	}
	return prepared, nil
}

// prepareOne is prepareSampling for a job. It returns nil if the project is out of service by now.
func (w *Worker) prepareOne(ctx context.Context, c primary.Handle, projectID string) (*sampling, error) {
	projects, err := w.prepareSampling(ctx, c, &projectID)
	if err != nil || len(projects) == 0 {
		return nil, err
	}
	return projects[0], nil
}
