package dbctl

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"axiomdb/internal/catalog/alerts"
	"axiomdb/internal/catalog/backupstore"
	"axiomdb/internal/catalog/db"
)

const (
	storeCheckInterval = 15 * time.Second

	// workerSilence is how long a worker that has stopped still counts.
	workerSilence = time.Minute

	// folderIDName is a file by which workers on different machines recognize one folder.
	folderIDName = ".axiomdb-folder"
)

// storeCheck finds workers that keep backups in different places. Any of them may get the job of
// restoring one. That is an alert and no refusal, since scattered backups are better than none.
type storeCheck struct {
	queries            *db.Queries
	store              *backupstore.Store
	id, storeID, place string
	startedAt          time.Time // by the catalog's clock
}

// storeOwnerChore keeps the store this installation's, and raises an alert once it is another's.
func (w *Worker) storeOwnerChore() chore {
	watch := w.notifier.Watch(alerts.BackupFailed, "owner of the store", func(ctx context.Context, _ bool) (string, error) {
		err := w.backups.Renew(ctx)
		if _, isAnothers := errors.AsType[*backupstore.NotOwnerError](err); isAnothers {
			return shorten("no backup can be made or deleted: " + err.Error()), nil
		}
		return "", err
	})
	return chore{"renew the claim on the backup store", min(backupCheckInterval, w.sampleInterval), watch.Pass, nil}
}

func (w *Worker) sharedStoreChore() chore {
	c := &storeCheck{queries: w.queries, store: w.backups, id: rand.Text(), place: w.backups.Locate("", "").Store}
	if folder := w.backups.Folder(); folder != "" {
		host, _ := os.Hostname() // It only helps the reader.
		c.place = storable(fmt.Sprintf("%q on %s", folder, host))
	}
	watch := w.notifier.Watch(alerts.BackupFailed, "stores of workers", c.check)
	return chore{"compare backup stores", min(storeCheckInterval, w.sampleInterval), watch.Pass, nil}
}

func (c *storeCheck) check(ctx context.Context, _ bool) (string, error) {
	now, err := c.queries.NoteWorker(ctx, c.id, c.storeID, c.place)
	if err != nil {
		return "", err
	}
	if c.startedAt.IsZero() {
		c.startedAt = now
	}
	// One last seen before this worker's start may be its predecessor, with earlier settings.
	since := slices.MaxFunc([]time.Time{c.startedAt, now.Add(-workerSilence)}, time.Time.Compare)
	others, err := c.queries.ListOtherWorkers(ctx, c.id, since)
	if err != nil || len(others) == 0 {
		return "", err
	}
	if c.storeID, err = c.identifyStore(); err != nil {
		return "", fmt.Errorf("mark the folder of backups: %w", err)
	}
	for _, other := range others {
		if other.StoreID != "" && other.StoreID != c.storeID {
			return fmt.Sprintf("one worker keeps backups in %s and another in %s, so a restore fails if the wrong one takes it: "+
				"give all workers one bucket (--backup-s3-url) or one shared folder (--backup-dir), and move the archives there",
				c.place, other.StorePlace), nil
		}
	}
	return "", nil
}

// identifyStore returns "" while another worker is writing the folder's.
func (c *storeCheck) identifyStore() (string, error) {
	if c.store.Folder() == "" {
		return c.place, nil
	}
	path := filepath.Join(c.store.Folder(), folderIDName)
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err == nil {
		_, err = file.WriteString(rand.Text())
		if err = errors.Join(err, file.Close()); err != nil {
			return "", errors.Join(err, os.Remove(path))
		}
	} else if !errors.Is(err, fs.ErrExist) {
		return "", err
	}
	id, err := os.ReadFile(path)
	return storable(string(id)), err
}
