package sampler

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/hosting"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
)

// SampleOne samples a branch outside the rounds. It passes over one that has a sample, unless that is outdated.
func (m *Sampler) SampleOne(ctx context.Context, h hosting.Hosting, wanted db.Branch, outdated bool) error {
	if wanted.Hosting == db.Shared {
		return m.sampleOne(ctx, h, wanted, outdated)
	}
	var err error
	if outdated { // Its scratch databases went with its old content.
		err = m.DB.InProject(ctx, wanted.ProjectID, func(tx catalog.Tx, _ db.Project) error {
			return tx.ForgetScratchOfServer(ctx, wanted.ProjectID, wanted.ServerID)
		})
	}
	return errors.Join(err, m.sampleOne(ctx, h, wanted, outdated), m.Folders.Measure(ctx, wanted.ProjectID))
}

func (m *Sampler) sampleOne(ctx context.Context, h hosting.Hosting, wanted db.Branch, outdated bool) error {
	s, err := m.prepareOne(ctx, h, wanted.ServerID, wanted.ProjectID)
	if err != nil || s == nil {
		return err
	}
	for _, branch := range s.branches {
		if branch.ID != wanted.ID || branch.SampledAt != nil && !outdated {
			continue
		}
		// A sample with a size is an answer, even if the tables could not be read.
		if size, err := m.sampleBranch(ctx, s, branch); size == 0 && err != nil {
			return err
		}
	}
	return totalStorage(ctx, m.DB, s.project.ID, nil)
}

// sampleBranch saves as much of a sample as can be read, and returns the size that it saved.
func (m *Sampler) sampleBranch(ctx context.Context, s *sampling, branch db.ListBranchesToSampleRow) (int64, error) {
	found, exists := s.survey.Branches[branch.ID]
	if !exists {
		return 0, fmt.Errorf("%s: %w", branch.ID, cluster.ErrNoDatabase)
	}
	var t Tally
	if branch.Tally != nil {
		if err := json.Unmarshal(branch.Tally, &t); err != nil {
			return 0, fmt.Errorf("read last sample of %s: %w", branch.ID, err)
		}
	}
	before, last := t, t.Totals
	t.Totals.ActiveConnections, t.Totals.TotalConnections = branch.ActiveConnections, max(branch.TotalConnections, last.TotalConnections)
	t.Observe(found.Activity)
	var tableCounts []byte
	var visitErr error
	if t.Behind {
		tableCounts, visitErr = m.visitBranch(ctx, s, branch.ID, found, &t)
	}
	sizeErr := sizeBranch(ctx, s.cluster, found, &t)
	if t.Totals.StorageBytes == 0 && branch.SampledAt == nil {
		return 0, errors.Join(visitErr, sizeErr)
	}
	if t == before {
		s.unchanged = append(s.unchanged, branch.ID)
	} else if err := saveSample(ctx, m.DB.Queries, branch.ID, branch.SampledAt, t, tableCounts, t.Totals != last); err != nil {
		return 0, fmt.Errorf("save sample of %s: %w", branch.ID, err)
	}
	return t.Totals.StorageBytes, errors.Join(visitErr, sizeErr)
}

// sizeBranch avoids reading the size of every file of a database that has no session, and in which nothing,
// not even autovacuum, has been counted since the last. A size that cannot be read stays as it was.
func sizeBranch(ctx context.Context, c *cluster.Cluster, found cluster.Found, t *Tally) error {
	// Every crash leaves the counts at zero, so those say nothing.
	if t.Sized == t.Seen && t.Seen != (cluster.Activity{}) && !found.InUse {
		return nil
	}
	size, err := c.Size(ctx, found)
	if size > 0 {
		t.Totals.StorageBytes, t.Sized = size, t.Seen
	}
	return err
}

// visitBranch adds the tables' statistics to t, and returns them for the next visit if it got any.
// It connects, so it is only for a branch that clients have used. One that cannot be read keeps its last counts.
func (m *Sampler) visitBranch(ctx context.Context, s *sampling, branchID string, found cluster.Found, t *Tally) ([]byte, error) {
	var last map[uint32]cluster.TableCounts
	stored, err := m.DB.GetTableCounts(ctx, branchID)
	if err == nil {
		err = json.Unmarshal(stored, &last)
	}
	if err != nil && !catalog.IsNotFound(err) {
		return nil, fmt.Errorf("read last sample of %s: %w", branchID, err)
	}
	visit, visitErr := s.cluster.Visit(ctx, s.roles, found)
	t.Add(visit, last)
	if visit.Tables == nil {
		return nil, visitErr
	}
	counts, err := json.Marshal(visit.Tables)
	return counts, errors.Join(visitErr, err)
}

func saveSample(ctx context.Context, queries *db.Queries, branchID string, previous *time.Time, t Tally, tableCounts []byte, changed bool) error {
	encoded, err := json.Marshal(t)
	if err != nil {
		return err
	}
	sum := t.Totals
	return queries.SaveSample(ctx, db.SaveSampleParams{
		BranchID: branchID, Previous: previous, Tally: encoded, TableCounts: tableCounts, Changed: changed,

		StorageBytes: sum.StorageBytes, ActiveConnections: sum.ActiveConnections, TotalConnections: sum.TotalConnections,
		ActiveMicroseconds: sum.ActiveMicroseconds, TransactionsCommitted: sum.Commits, TransactionsRolledBack: sum.Rollbacks,
		RowsInserted: sum.Tables.Inserted, RowsUpdated: sum.Tables.Updated, RowsDeleted: sum.Tables.Deleted,
		BlocksHit: sum.Tables.BlocksHit, BlocksRead: sum.Tables.BlocksRead,
	})
}

// Tally turns PostgreSQL's statistics, which a crash, a reset or a dropped table lowers, into counters that only rise.
// It is carried from one sample of a branch to the next. The zero Tally precedes the first.
type Tally struct {
	Totals Totals `json:"totals"`

	// Seen is how far PostgreSQL's counts have been added to Totals, or passed over.
	Seen cluster.Activity `json:"seen"`

	// Sized is what had been seen when the database's size was last read.
	Sized cluster.Activity `json:"sized"`

	// Behind is set while clients have done something that the tables' totals may lack.
	Behind bool `json:"behind"`

	// TablesLost is set while the last counts of the tables predate a loss of statistics.
	TablesLost bool `json:"tables_lost"`
}

// Totals are the values of a sample.
type Totals struct {
	StorageBytes       int64               `json:"storage_bytes"`
	ActiveConnections  int64               `json:"active_connections"`
	TotalConnections   int64               `json:"total_connections"`
	ActiveMicroseconds int64               `json:"active_microseconds"`
	Commits            int64               `json:"commits"`
	Rollbacks          int64               `json:"rollbacks"`
	Tables             cluster.TableCounts `json:"tables"`
}

// Observe adds what clients have done in the database since it was last seen.
func (t *Tally) Observe(now cluster.Activity) {
	seen := t.Seen
	if now.OID != seen.OID || now.ResetAt != seen.ResetAt || now.Sessions < seen.Sessions ||
		now.ActiveMicroseconds < seen.ActiveMicroseconds || now.Commits < seen.Commits || now.Rollbacks < seen.Rollbacks {
		seen, t.TablesLost = cluster.Activity{}, true
	}
	t.Seen = now
	if now.Sessions == seen.Sessions && now.ActiveMicroseconds == seen.ActiveMicroseconds {
		return // Any transactions were autovacuum's.
	}
	t.Behind = true
	t.Totals.ActiveMicroseconds += now.ActiveMicroseconds - seen.ActiveMicroseconds
	t.Totals.Commits += now.Commits - seen.Commits
	t.Totals.Rollbacks += now.Rollbacks - seen.Rollbacks
}

// Add takes in a visit, given the tables of the last one, and passes over the visit's own activity.
func (t *Tally) Add(v cluster.Visit, last map[uint32]cluster.TableCounts) {
	t.Observe(v.Before)
	t.Seen, t.Behind = v.After, !v.Alone
	if v.Tables == nil {
		return
	}
	sum := &t.Totals.Tables
	for oid, now := range v.Tables {
		was := last[oid]
		if t.TablesLost || now.Inserted < was.Inserted || now.Updated < was.Updated || now.Deleted < was.Deleted || now.BlocksHit < was.BlocksHit {
			was = cluster.TableCounts{}
		}
		sum.Inserted += now.Inserted - was.Inserted
		sum.Updated += now.Updated - was.Updated
		sum.Deleted += now.Deleted - was.Deleted
		sum.BlocksHit += now.BlocksHit - was.BlocksHit
		sum.BlocksRead += max(now.BlocksRead-was.BlocksRead, 0) // A difference of two counts, so it can dip.
	}
	t.TablesLost = false
}
