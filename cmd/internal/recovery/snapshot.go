package recovery

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/catalogbackup"
)

// snapshot is what a catalog is restored from: a full backup, a state, or a state over an older full backup.
type snapshot struct {
	catalogbackup.Label // that of the newer one
	full, state         *catalogbackup.Archive
	named               bool
}

// openSnapshot never falls back on an older file by itself: that would undo more than the operator expects.
func (s *installation) openSnapshot(ctx context.Context, from string) (snapshot, error) {
	chosen := snapshot{named: from != ""}
	add := func(archive *catalogbackup.Archive, where string) {
		if chosen.state != nil {
			s.say("The audit trail, usage and metrics are those of %s, from %s", clock(archive.TakenAt), where)
		} else {
			chosen.Label = archive.Label
			s.say("Restoring the catalog of %s from %s", clock(archive.TakenAt), where)
		}
		if archive.IsState {
			chosen.state = archive
		} else {
			chosen.full = archive
		}
	}
	if file, err := os.Open(from); !errors.Is(err, fs.ErrNotExist) {
		archive, err := s.openArchive(from, file, err)
		if err == nil {
			add(archive, from)
		}
		return chosen, err
	}
	found, err := s.findArchives(ctx, from)
	if err != nil {
		return chosen, err
	}
	wanted := []catalogbackup.Stored{found[0]}
	if i := slices.IndexFunc(found, func(b catalogbackup.Stored) bool { return !b.IsState }); i > 0 {
		wanted = append(wanted, found[i])
	}
	for i, stored := range wanted {
		where := s.store.Describe(stored.Location)
		file, err := s.store.FetchUnchecked(ctx, stored.Location, s.spool())
		archive, err := s.openArchive(where, file, err)
		switch {
		case err == nil:
			add(archive, where)
		case i > 0:
			return chosen, fmt.Errorf("%w\nMove it away to use an older one. To do without the audit trail, usage and metrics, add this name to the command: %s", err, found[0].Name())
		case len(found) > 1:
			return chosen, fmt.Errorf("%w\nTo use the one before it, move it away or add this name to the command: %s", err, found[1].Name())
		default:
			return chosen, err
		}
	}
	return chosen, nil
}

// openArchive takes the result of opening or fetching a file.
func (s *installation) openArchive(where string, file *os.File, err error) (archive *catalogbackup.Archive, _ error) {
	if err == nil {
		s.closers = append(s.closers, file.Close)
		archive, err = catalogbackup.Open(file, s.key)
	}
	if err != nil {
		return nil, fmt.Errorf("read the catalog's backup %s: %w", where, err)
	}
	return archive, nil
}

// findArchives returns at least one, newest first.
func (s *installation) findArchives(ctx context.Context, name string) ([]catalogbackup.Stored, error) {
	all, err := catalogbackup.FindAll(ctx, s.store)
	if err != nil {
		return nil, err
	}
	found := slices.DeleteFunc(slices.Clone(all), func(b catalogbackup.Stored) bool {
		return name == "" && b.KeyID != s.key.ID() || name != "" && b.Name() != name
	})
	switch rival := slices.IndexFunc(found, func(b catalogbackup.Stored) bool { return b.Installation != found[0].Installation }); {
	case rival >= 0:
		return nil, fmt.Errorf("several installations have had this master key, perhaps because a server was started empty: add the name of the right backup to the command, such as %s or %s",
			found[rival].Name(), found[0].Name())
	case len(found) > 0:
		return found, nil
	case name != "":
		return nil, fmt.Errorf("%q is neither a file nor the name of a catalog's backup in the stores", name)
	case len(all) > 0:
		return nil, fmt.Errorf("the stores hold a backup of a catalog, but %w (id %.16q, and this one is %q): give the original with --master-key-file",
			catalog.ErrOtherKey, all[0].KeyID, s.key.ID())
	}
	return nil, fmt.Errorf("there is no %s: give the store with --backup-dir or --backup-s3-url, or name the file",
		s.store.Describe(s.store.LocateFile("catalog.*.backup")))
}
