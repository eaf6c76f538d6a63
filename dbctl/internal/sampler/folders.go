package sampler

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"sync"
	"time"

	"axiomdb/dbctl/internal/chore"
	"axiomdb/dbctl/internal/host"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
)

// Host is the worker's own host of dedicated servers.
type Host interface {
	ID() string
	IsRunning(serverID string) bool
	Footprints(ctx context.Context, serverIDs []string) ([]host.Footprint, error)
}

// Folders measures dedicated branches by their files, which works while their servers sleep. It takes
// all of a project's at once, since what one shares depends on the others.
type Folders struct {
	db   catalog.DB
	Host Host // must be set before any dedicated branch is sampled

	begun bool
	turns [32]sync.Mutex // by project, so that an older measurement never wins

	wanted    sync.Map // project ids
	hasWanted chore.Signal
}

// NewFolders returns one without a host.
func NewFolders(db catalog.DB) *Folders { return &Folders{db: db, hasWanted: chore.NewSignal()} }

// MeasureSoon has Run measure a project. It never waits.
func (f *Folders) MeasureSoon(projectID string) {
	f.wanted.Store(projectID, true)
	f.hasWanted.Raise()
}

// Run serves MeasureSoon until ctx ends.
func (f *Folders) Run(ctx context.Context) {
	for f.hasWanted.Await(ctx) {
		for projectID := range f.wanted.Range {
			f.wanted.Delete(projectID)
			passCtx, cancel := context.WithTimeout(ctx, time.Minute)
			_ = f.Measure(passCtx, projectID.(string)) // The next round repeats it, and reports a failure.
			cancel()
		}
	}
}

// Round measures the projects in which anything may have changed, and dates the figures of the rest.
// The first measures all, since the host's folder may have been moved or restored. One goroutine calls it.
func (f *Folders) Round(ctx context.Context) error {
	if !f.begun {
		if err := f.db.UnsettleSamplesOnHost(ctx, f.Host.ID()); err != nil {
			return err
		}
		f.begun = true
	}
	projects, err := f.db.ListProjectsToMeasure(ctx, f.Host.ID())
	failures := make([]error, len(projects))
	for i, id := range projects {
		failures[i] = f.Measure(ctx, id)
	}
	return errors.Join(err, firstOf(failures), f.db.RenewSamplesOfSleepers(ctx, f.Host.ID()), f.db.RaiseStoragePeaksOnHost(ctx, f.Host.ID()))
}

// Measure brings the sizes of a project's dedicated branches, and its quota's state, up to date.
func (f *Folders) Measure(ctx context.Context, projectID string) error {
	turn := &f.turns[crc32.ChecksumIEEE([]byte(projectID))%uint32(len(f.turns))]
	turn.Lock()
	defer turn.Unlock()
	branches, err := f.db.ListBranchesToMeasure(ctx, projectID)
	if err != nil || len(branches) == 0 {
		return err
	}
	serverIDs := make([]string, len(branches))
	for i, b := range branches {
		serverIDs[i] = b.ServerID
	}
	prints, err := f.Host.Footprints(ctx, serverIDs)
	if err == nil {
		err = totalStorage(ctx, f.db, projectID, func(tx catalog.Tx) error { return saveFootprints(ctx, tx, branches, prints) })
	}
	if err != nil {
		return fmt.Errorf("measure the branches of %s: %w", projectID, err)
	}
	return nil
}

func saveFootprints(ctx context.Context, tx catalog.Tx, branches []db.ListBranchesToMeasureRow, prints []host.Footprint) error {
	var all db.SaveFootprintsParams
	for i, b := range branches {
		p := prints[i]
		if p.Bytes > 0 && (p.AtRest || b.SampledAt == nil) {
			if err := sampleWithoutServer(ctx, tx, b, p.Bytes); err != nil {
				return err
			}
		}
		shared, counted := int64(-1), p.Bytes
		if p.Share != nil {
			shared, counted = p.Share.WithAny, p.Bytes-p.Share.WithEarlier
		}
		all.BranchIds, all.Bytes, all.AtRest = append(all.BranchIds, b.ID), append(all.Bytes, p.Bytes), append(all.AtRest, p.AtRest)
		all.Shared, all.Counted = append(all.Shared, shared), append(all.Counted, counted)
	}
	return tx.SaveFootprints(ctx, all)
}

// sampleWithoutServer saves what can change while a server sleeps: its last size, and the pooled clients that stay connected.
func sampleWithoutServer(ctx context.Context, tx catalog.Tx, b db.ListBranchesToMeasureRow, size int64) error {
	var t Tally
	if b.Tally != nil {
		if err := json.Unmarshal(b.Tally, &t); err != nil {
			return fmt.Errorf("read last sample of %s: %w", b.ID, err)
		}
	}
	last := t.Totals
	t.Totals.StorageBytes, t.Totals.ActiveConnections, t.Totals.TotalConnections = size, b.ActiveConnections, max(b.TotalConnections, last.TotalConnections)
	if t.Totals == last {
		return nil
	}
	return saveSample(ctx, tx.Queries, b.ID, b.SampledAt, t, nil, true)
}
