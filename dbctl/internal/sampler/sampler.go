// Package sampler measures branches and scratch databases, and keeps each project's storage and quota state up to date.
package sampler

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/hosting"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/servers"
	"axiomdb/internal/limits"
	"axiomdb/internal/names"
	"axiomdb/internal/secrets"
)

// Sampler never wakes a server.
type Sampler struct {
	DB       catalog.DB
	Key      *secrets.MasterKey
	Logger   *slog.Logger
	Interval time.Duration // between rounds
	Folders  *Folders
}

// concurrentSamples is how many projects are sampled at once, so that a slow one holds up no other.
const concurrentSamples = 3

// sampling is one project on one server, as the catalog had it and, a moment later, as the server had it.
// In that order, a row whose database the survey lacks is of one that is gone, never of a new one.
type sampling struct {
	project      db.Project
	roles        cluster.Project
	limits       limits.Values
	peakThisHour int64 // -1 before the hour's first record
	branches     []db.ListBranchesToSampleRow
	scratch      []db.ScratchDatabase

	serverID string
	cluster  *cluster.Cluster
	survey   *cluster.Survey

	unchanged []string // the branches whose last sample still holds, to be dated all at once
}

// Round takes one server's samples, unless another worker has taken this interval's.
func (m *Sampler) Round(ctx context.Context, h hosting.Hosting, serverID string) error {
	claimed, err := m.DB.ClaimSamplingRound(ctx, serverID, m.Interval.Milliseconds())
	if err != nil || claimed == 0 {
		return err
	}
	return m.SampleServer(ctx, h, serverID)
}

// SampleServer is Round for a server that no other worker samples.
func (m *Sampler) SampleServer(ctx context.Context, h hosting.Hosting, serverID string) error {
	projects, err := m.prepareSampling(ctx, h, serverID, nil)
	if err != nil {
		return err
	}
	failures := make([]error, len(projects))
	slots := make(chan struct{}, concurrentSamples)
	var samplers sync.WaitGroup
	for i, s := range projects {
		slots <- struct{}{}
		samplers.Go(func() {
			defer func() { <-slots }()
			failures[i] = m.sampleProject(ctx, s)
		})
	}
	samplers.Wait()
	var unchanged []string
	for _, s := range projects {
		unchanged = append(unchanged, s.unchanged...)
	}
	return errors.Join(firstOf(failures), m.DB.RenewSamples(ctx, unchanged))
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
func (m *Sampler) sampleProject(ctx context.Context, s *sampling) error {
	used, scratchErr := m.sampleScratch(ctx, s)
	failures := []error{scratchErr}
	for _, branch := range s.branches {
		size, err := m.sampleBranch(ctx, s, branch)
		used, failures = used+size, append(failures, err)
	}
	// For a dedicated server that is left to Folders, which measures the whole project.
	if !names.ServerID.Has(s.serverID) && (used != s.project.StorageUsedBytes || used > s.peakThisHour) {
		failures = append(failures, totalStorage(ctx, m.DB, s.project.ID, nil))
	}
	failures = append(failures, m.enforceAllowance(ctx, s))
	if scratchErr == nil && len(s.scratch) > 0 {
		failures = append(failures, m.dropAbandonedScratch(ctx, s.project.ID))
	}
	if err := errors.Join(failures...); err != nil {
		return fmt.Errorf("sample %s: %w", s.project.ID, err)
	}
	return nil
}

func (m *Sampler) enforceAllowance(ctx context.Context, s *sampling) error {
	return s.cluster.Enforce(ctx, s.roles, s.survey, cluster.Allowance{
		ScratchDatabases: s.limits.MaxScratchDatabases, TempFileMiB: s.limits.TempFileLimitMiB,
	})
}

// prepareSampling covers every project in service on the server, or only one. The number of its queries is fixed.
func (m *Sampler) prepareSampling(ctx context.Context, h hosting.Hosting, serverID string, only *string) ([]*sampling, error) {
	if names.ServerID.Has(serverID) && !m.Folders.Host.IsRunning(serverID) { // A project may have hundreds that sleep.
		return nil, nil
	}
	projects, err := m.DB.ListProjectsToSample(ctx, serverID, only)
	if err != nil || len(projects) == 0 {
		return nil, err
	}
	var ids []string
	var roles []cluster.Project
	byID := map[string]*sampling{}
	for _, row := range projects {
		s := &sampling{serverID: serverID, project: row.Project, roles: hosting.RolesOf(m.Key, row.Project), peakThisHour: row.PeakThisHour}
		ids, roles, byID[s.project.ID] = append(ids, s.project.ID), append(roles, s.roles), s
	}
	policies, err := catalog.LimitsOfProjects(ctx, m.DB.Queries, ids)
	if err != nil {
		return nil, err
	}
	branches, err := m.DB.ListBranchesToSample(ctx, serverID, ids)
	if err != nil {
		return nil, fmt.Errorf("list branches: %w", err)
	}
	branchIDs := map[string][]string{}
	for _, row := range branches {
		byID[row.ProjectID].branches = append(byID[row.ProjectID].branches, row)
		branchIDs[row.ProjectID] = append(branchIDs[row.ProjectID], row.ID)
	}
	scratch, err := m.DB.ListScratchToSample(ctx, serverID, ids)
	if err != nil {
		return nil, fmt.Errorf("list scratch databases: %w", err)
	}
	for _, row := range scratch {
		byID[row.ProjectID].scratch = append(byID[row.ProjectID].scratch, row)
	}
	surveys, err := h.Survey(ctx, serverID, roles, branchIDs)
	if err != nil || len(surveys) == 0 {
		return nil, err
	}
	admin, err := h.Open(ctx, hosting.Branch{ServerID: serverID}, servers.NoWake)
	if err != nil {
		return nil, err
	}
	var prepared []*sampling
	for _, id := range ids {
		if s := byID[id]; surveys[id] != nil {
			s.limits, s.cluster, s.survey = policies[id], admin, surveys[id]
			prepared = append(prepared, s)
		}
	}
	return prepared, nil
}

// prepareOne is prepareSampling for a job. It returns nil if the project is out of service by now.
func (m *Sampler) prepareOne(ctx context.Context, h hosting.Hosting, serverID string, projectID string) (*sampling, error) {
	projects, err := m.prepareSampling(ctx, h, serverID, &projectID)
	if err != nil || len(projects) == 0 {
		return nil, err
	}
	return projects[0], nil
}

// Prune removes the samples and the usage that have outlived their retention.
func (m *Sampler) Prune(ctx context.Context) error {
	ids, err := m.DB.ListAllProjectIDs(ctx)
	if err != nil {
		return fmt.Errorf("list projects: %w", err)
	}
	policies, err := catalog.LimitsOfProjects(ctx, m.DB.Queries, ids)
	if err != nil {
		return err
	}
	for _, id := range ids {
		if err := m.DB.PruneSamples(ctx, int32(policies[id].MetricsRetentionDays), id); err != nil {
			return fmt.Errorf("prune samples of %s: %w", id, err)
		}
		if err := m.DB.PruneUsageHours(ctx, id, int32(policies[id].UsageRetentionDays)); err != nil {
			return fmt.Errorf("prune usage of %s: %w", id, err)
		}
	}
	return nil
}
