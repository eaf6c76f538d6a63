package history

import (
	"context"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"axiomdb/internal/atomicfile"
	"axiomdb/internal/catalog/alerts"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/servers"
	"axiomdb/internal/pg/wal"
)

// branch keeps the history of one branch. Its tasks run apart, so that a slow store delays nothing else.
type branch struct {
	*Keeper
	id string

	life context.Context // ends when its history is unwanted
	end  context.CancelFunc

	looking, uploading, following, basing, cloning, sweeping, purging task

	// reading is held by restores, and for writing while files are deleted.
	reading sync.RWMutex
	// saving orders the changes of the record, and reporting those of the catalog.
	saving, reporting sync.Mutex
	isPurged          bool // guarded by saving; the folder may then be a successor's
	reported          db.SaveHistoryParams

	// Each of these belongs to one task, and so needs no lock.
	uploaded      uploadState          // of uploading
	followers     map[string]*follower // of following, by folder
	released      wal.LSN              // of looking
	isSlotDropped bool                 // of purging

	mu         sync.Mutex
	record     Record
	days       int // 0 until the catalog has been read
	caughtUp   bool
	checkedAt  time.Time // up to which the catalog's row is right in saying that it has caught up
	eventsNeed eventsNeed
	alerts     []alerts.Alert // those that the catalog has yet to get
}

func (k *Keeper) newBranch(p Policy) *branch {
	b := &branch{Keeper: k, id: p.BranchID, record: Record{ProjectID: p.ProjectID, BranchID: p.BranchID, ServerID: p.ServerID}, followers: map[string]*follower{}}
	b.life, b.end = context.WithCancel(context.Background())
	for _, t := range append(b.tasks(), &b.purging) {
		t.turn = semaphore.NewWeighted(1)
	}
	return b
}

func (b *branch) tasks() []*task {
	return []*task{&b.looking, &b.uploading, &b.following, &b.basing, &b.cloning, &b.sweeping}
}

func (b *branch) path(names ...string) string {
	return filepath.Join(b.Dir, folderName, b.id, filepath.Join(names...))
}

func (b *branch) place(t Timeline) place { return place{b.id, t.ID} }

func (b *branch) load() error {
	text, err := os.ReadFile(b.path(recordName))
	if err == nil {
		err = json.Unmarshal(text, &b.record)
	}
	if err != nil {
		return err
	}
	if b.record.Unwanted {
		b.end()
		return nil
	}
	if err := errors.Join(b.settle(), b.removeStrays()); err != nil { // As on a full disk. The record holds all the same.
		b.Logger.Warn("the folder of a branch's history could not be tidied", "branch_id", b.id, "error", err)
	}
	return nil
}

// removeStrays removes the files that the record does not name. None may be in the making.
func (b *branch) removeStrays() error {
	r := b.snapshot()
	entries, err := os.ReadDir(b.path())
	for _, entry := range entries {
		t := r.find(entry.Name())
		isEvents := slices.ContainsFunc(r.Timelines, func(t Timeline) bool { return !t.Closed && eventsName(t) == entry.Name() })
		if t == nil && !isEvents && entry.Name() != recordName {
			err = errors.Join(err, os.RemoveAll(b.path(entry.Name())))
		} else if t != nil {
			err = errors.Join(err, b.removeStrayBases(*t))
		}
	}
	return err
}

func (b *branch) removeStrayBases(t Timeline) (err error) {
	entries, _ := os.ReadDir(b.path(t.ID)) // Most have no folder.
	for _, entry := range entries {
		if !slices.ContainsFunc(t.Bases, func(base Base) bool { return base.Name == entry.Name() && base.Store == "" }) {
			err = errors.Join(err, os.RemoveAll(b.path(t.ID, entry.Name())))
		}
	}
	return err
}

func (b *branch) snapshot() Record {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.record.clone()
}

// remember changes the record in memory, for what may be lost in a crash.
func (b *branch) remember(edit func(*Record)) Record {
	b.mu.Lock()
	defer b.mu.Unlock()
	edit(&b.record)
	return b.record.clone()
}

// change edits the record and saves it. If saving fails, as on a full disk, the edit stays in memory and the next change saves it.
func (b *branch) change(edit func(*Record)) error {
	b.saving.Lock()
	defer b.saving.Unlock()
	if b.isPurged {
		return nil
	}
	text, err := json.Marshal(b.remember(edit))
	if err == nil {
		err = os.MkdirAll(b.path(), 0o700)
	}
	if err != nil {
		return err
	}
	return atomicfile.Write(b.path(recordName), text, 0o600)
}

// save writes the record as it is.
func (b *branch) save() error { return b.change(func(*Record) {}) }

// onTimeline makes an edit that does nothing once the timeline has expired.
func onTimeline(id string, edit func(*Timeline)) func(*Record) {
	return func(r *Record) {
		if t := r.find(id); t != nil {
			edit(t)
		}
	}
}

// setDays reports whether they have changed.
func (b *branch) setDays(days int) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	changed := days != b.days || days == 0
	if b.days = days; days == 0 {
		b.record.Unwanted = true
		b.end()
	}
	if changed {
		b.sweeping.hasten()
	}
	return changed
}

func (b *branch) policy() Policy {
	b.mu.Lock()
	defer b.mu.Unlock()
	return Policy{ProjectID: b.record.ProjectID, BranchID: b.id, ServerID: b.record.ServerID, Days: b.days}
}

// tick starts the tasks that are due and not under way.
func (b *branch) tick(ctx context.Context, running *sync.WaitGroup) {
	if b.life.Err() != nil {
		b.purging.start(ctx, running, 10*time.Second, b.purge)
		return
	}
	start := func(t *task, pauseAfterFailure time.Duration, work func(context.Context) error) {
		t.start(ctx, running, pauseAfterFailure, func(ctx context.Context) error { return b.whileWanted(ctx, work) })
	}
	if b.policy().Days > 0 {
		start(&b.looking, 0, b.look)
		start(&b.uploading, 0, b.upload)
		start(&b.following, 0, b.followEventsPaced)
		start(&b.basing, 15*time.Second, b.takeBaseIfDue)
		start(&b.cloning, time.Minute, b.cloneIfDue)
		start(&b.sweeping, time.Minute, b.sweep)
	}
}

// whileWanted ends work when the history is no longer wanted, since purge waits for every task.
func (b *branch) whileWanted(ctx context.Context, work func(context.Context) error) error {
	if b.life.Err() != nil {
		return nil
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(b.life, cancel)()
	return work(ctx)
}

// await makes a pass of a task now, or after the one that is under way.
func (b *branch) await(ctx context.Context, t *task, work func(context.Context) error) error {
	return t.await(ctx, func(ctx context.Context) error { return b.whileWanted(ctx, work) })
}

var errBeingRead = errors.New("a restore still reads the history")

// purge deletes all of the history, and then forgets the branch.
func (b *branch) purge(ctx context.Context) (err error) {
	if !slices.Contains(b.all(), b) {
		return nil
	}
	_ = b.save() // On a full disk, it must get to the files all the same.
	for _, t := range b.tasks() {
		if err := t.turn.Acquire(ctx, 1); err != nil {
			return err
		}
		defer t.turn.Release(1)
	}
	if !b.isSlotDropped { // Once, or a store that is down would keep the server awake.
		err = b.stopKeepingWAL(ctx, servers.WakeToRead)
		b.isSlotDropped = err == nil
	}
	b.reporting.Lock()
	err = errors.Join(err, b.DB.DeleteHistory(ctx, b.id))
	b.reporting.Unlock()
	if !b.reading.TryLock() {
		return errors.Join(err, errBeingRead)
	}
	b.remember(func(r *Record) { r.Timelines, r.Prepared = nil, nil })
	b.reading.Unlock()
	if err := errors.Join(err, b.removeStrays(), b.archive.purge(ctx, place{b.id})); err != nil {
		return err
	}
	b.saving.Lock()
	defer b.saving.Unlock()
	if err := os.RemoveAll(b.path()); err != nil {
		return err
	}
	b.isPurged = true
	b.Keeper.mu.Lock()
	delete(b.branches, b.id)
	b.Keeper.mu.Unlock()
	b.SetPolicy(b.policy()) // It may be wanted again by now.
	return nil
}
