package catalogbackup

import (
	"context"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"time"

	"axiomdb/internal/catalog/backupstore"
)

// A backup is called catalog.KEY_ID.INSTALLATION.TIME.backup, or .state. The key alone would not do: a server that
// starts empty after a disaster may have it, and must neither age the old backups out nor pass for their successor.
const (
	namePrefix = "catalog."
	timeLayout = "20060102T150405.000Z"

	fullSuffix, stateSuffix = ".backup", ".state"
)

// Stored is a backup as its name describes it.
type Stored struct {
	backupstore.Location
	KeyID, Installation string
	TakenAt             time.Time
	IsState             bool
}

// prefix knows an installation by the second of its first start, which a restore keeps.
func (s Source) prefix(ctx context.Context) (string, error) {
	var installedAt time.Time
	if err := s.Catalog.QueryRow(ctx, "SELECT created_at FROM installation").Scan(&installedAt); err != nil {
		return "", fmt.Errorf("read the catalog: %w", err)
	}
	return fmt.Sprintf("%s%s.%d.", namePrefix, s.Key.ID(), installedAt.Unix()), nil
}

// FindAll returns the backups and states of all stores and all master keys, newest first.
func FindAll(ctx context.Context, store *backupstore.Store) ([]Stored, error) {
	files, err := store.ListEverywhere(ctx, namePrefix)
	return parseNames(files), err
}

// List returns the installation's full backups in the store that gets new ones, newest first. Those that a wrong
// clock has dated ahead come apart: taken for the newest, one would stop new backups and age all others out.
func (s Source) List(ctx context.Context) (found, postdated []Stored, err error) {
	prefix, err := s.prefix(ctx)
	if err != nil {
		return nil, nil, err
	}
	files, err := s.Store.List(ctx, s.Store.Current(), prefix)
	if err != nil {
		return nil, nil, err
	}
	var latest time.Time
	if err := s.Catalog.QueryRow(ctx, "SELECT clock_timestamp() + interval '1 hour'").Scan(&latest); err != nil {
		return nil, nil, fmt.Errorf("read the catalog: %w", err)
	}
	found = slices.DeleteFunc(parseNames(files), func(b Stored) bool { return b.IsState })
	for ; len(found) > 0 && found[0].TakenAt.After(latest); found = found[1:] {
		postdated = append(postdated, found[0])
	}
	return found, postdated, nil
}

func parseNames(files []backupstore.Location) (found []Stored) {
	for _, at := range files {
		keyID, rest, _ := strings.Cut(strings.TrimPrefix(at.Name(), namePrefix), ".")
		installation, end, _ := strings.Cut(rest, ".")
		suffix := path.Ext(end)
		if takenAt, err := time.Parse(timeLayout, strings.TrimSuffix(end, suffix)); err == nil && (suffix == fullSuffix || suffix == stateSuffix) {
			found = append(found, Stored{at, keyID, installation, takenAt, suffix == stateSuffix})
		}
	}
	slices.SortStableFunc(found, func(a, b Stored) int { return b.TakenAt.Compare(a.TakenAt) })
	return found
}

// Prune deletes the backups that are so many days older than the newest, and so none while new ones fail.
func (s Source) Prune(ctx context.Context, days int) error {
	all, _, err := s.List(ctx)
	for _, old := range all {
		if old.TakenAt.AddDate(0, 0, days).Before(all[0].TakenAt) {
			err = errors.Join(err, s.Store.Delete(ctx, old.Location))
		}
	}
	return err
}

// removeUnfinished is for the holder of the lock on files with this suffix, beside whom nobody writes one.
func (s Source) removeUnfinished(ctx context.Context, prefix, suffix string) error {
	unfinished, err := s.Store.ListUnfinished(ctx, s.Store.Current(), prefix)
	if err != nil || len(unfinished) == 0 {
		return err
	}
	complete, err := s.Store.List(ctx, s.Store.Current(), prefix)
	if err != nil {
		return err
	}
	for _, at := range unfinished {
		if strings.HasSuffix(at.Key, suffix) && !slices.Contains(complete, at) {
			err = errors.Join(err, s.Store.Delete(ctx, at))
		}
	}
	return err
}
