package backups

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

	"axiomdb/dbctl/internal/notify"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/backupstore"
	"axiomdb/internal/catalog/db"
)

const (
	// workerSilence is how long a worker that has stopped still counts.
	workerSilence = time.Minute

	// folderIDName is a file by which workers on different machines recognize one folder.
	folderIDName = ".axiomdb-folder"
)

// storeCheck finds workers that keep backups in different places. Any of them may get the job of
// restoring one. That is an alert and no refusal, since scattered backups are better than none.
type storeCheck struct {
	queries               *db.Queries
	store                 *backupstore.Store
	id, storeID, location string
	startedAt             time.Time // by the catalog's clock
}

// CheckOwner keeps the store this installation's, and reports trouble once it is another's.
func (a *Archives) CheckOwner(ctx context.Context, _ bool) (trouble string, err error) {
	err = a.Store.Renew(ctx)
	if _, isAnothers := errors.AsType[*backupstore.NotOwnerError](err); isAnothers {
		return catalog.Shorten("no backup can be made or deleted: " + err.Error()), nil
	}
	return "", err
}

// CompareStores returns the check that all workers use one store.
func (a *Archives) CompareStores() notify.Check {
	c := &storeCheck{queries: a.DB.Queries, store: a.Store, id: rand.Text(), location: a.Store.Locate("", "").Store}
	if folder := a.Store.Folder(); folder != "" {
		host, _ := os.Hostname() // It only helps the reader.
		c.location = catalog.Storable(fmt.Sprintf("%q on %s", folder, host))
	}
	return c.check
}

func (c *storeCheck) check(ctx context.Context, _ bool) (string, error) {
	now, err := c.queries.NoteWorker(ctx, c.id, c.storeID, c.location)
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
				c.location, other.StorePlace), nil
		}
	}
	return "", nil
}

// identifyStore returns "" while another worker is writing the folder's.
func (c *storeCheck) identifyStore() (string, error) {
	if c.store.Folder() == "" {
		return c.location, nil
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
	return catalog.Storable(string(id)), err
}
