// Package backupstore keeps an installation's backups in its stores.
//
// The catalog records in which store each archive lies, and a sealed copy of that record lies
// beside the archive (record.go). Only the installation that owns a store changes it (owner.go).
package backupstore

import (
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"

	"axiomdb/internal/catalog/db"
	"axiomdb/internal/store"
)

// The names of the stores that are folders. That of a bucket is s3://BUCKET.
const (
	dataFolder  = "local"
	otherFolder = "folder"
	// rehearsalFolder lies beside the data folder's, where no restore looks.
	rehearsalFolder = "rehearsal"
)

// ErrNotConfigured says that an archive lies in a store that this process has not been given, or may not change.
var ErrNotConfigured = errors.New("the store that holds the backup is not configured")

// Config names the stores. New archives go to the last of them that is set; all are read.
type Config struct {
	// DataDir is the data folder's own place for backups, and Dir one that the operator chose.
	DataDir, Dir string
	Bucket       *store.Bucket
}

// Location is where an archive lies. The catalog keeps it with the backup.
type Location struct {
	Store, Key string
}

// Name is the same in every store.
func (l Location) Name() string { return path.Base(l.Key) }

// Archive is a stored archive.
type Archive struct {
	Location
	Size   int64
	SHA256 string // in lower-case hexadecimal
}

func (a Archive) object() store.Object {
	return store.Object{Key: a.Key, Size: a.Size, SHA256: a.SHA256}
}

// ArchiveOf returns the archive of a backup that is available.
func ArchiveOf(backup db.Backup) Archive {
	return Archive{Location{*backup.Store, *backup.StoreKey}, *backup.SizeBytes, *backup.Sha256}
}

// Store is all the stores of a process. It is safe for concurrent use.
type Store struct {
	stores  map[string]*store.Store
	current string
	owner   *owner // Nil until BelongTo.
}

// Open creates the folder for new archives if it is missing. It does not contact a
// bucket, whose outage must not keep the platform from starting.
func Open(config Config) (*Store, error) {
	s, err := OpenAsIs(config)
	if err != nil {
		return nil, err
	}
	if err := s.stores[s.current].Create(); err != nil {
		return nil, fmt.Errorf("create the folder for backups: %w", err)
	}
	return s, nil
}

// OpenAsIs creates nothing until an archive is stored.
func OpenAsIs(config Config) (*Store, error) {
	s := &Store{stores: map[string]*store.Store{}}
	if config.DataDir != "" {
		s.add(store.OpenFolder(dataFolder, config.DataDir))
	}
	if config.Dir != "" {
		s.add(store.OpenFolder(otherFolder, config.Dir))
	}
	if config.Bucket != nil {
		b, err := store.OpenBucket(*config.Bucket)
		if err != nil {
			return nil, err
		}
		s.add(b)
	}
	if s.current == "" {
		return nil, errors.New("backups need a folder or a bucket")
	}
	return s, nil
}

func (s *Store) add(added *store.Store) { s.stores[added.Name()], s.current = added, added.Name() }

// Current names the store that gets new archives.
func (s *Store) Current() string { return s.current }

// Folder returns the folder that gets new archives, or "" if none does.
func (s *Store) Folder() string {
	if current := s.stores[s.current]; current != nil {
		return current.Folder()
	}
	return ""
}

// Names lists the stores that can be reached. The zero Store has none.
func (s *Store) Names() []string { return slices.Sorted(maps.Keys(s.stores)) }

// Locate returns where a new backup belongs. Record it before Put, so that a crash leaves nothing unexplained.
func (s *Store) Locate(projectID, backupID string) Location {
	return s.LocateFile(projectID + "." + backupID + archiveSuffix)
}

// LocateFile returns where a new file of this name belongs.
func (s *Store) LocateFile(name string) Location {
	return Location{Store: s.current, Key: s.stores[s.current].Key(name)}
}

// Describe returns where an operator would find a file.
func (s *Store) Describe(at Location) string {
	if in, known := s.stores[at.Store]; known {
		return in.Describe(at.Key)
	}
	return at.Store + "/" + at.Key
}

func (s *Store) named(name string) (*store.Store, error) {
	if found, known := s.stores[name]; known {
		return found, nil
	}
	return nil, fmt.Errorf("%w: it is %q", ErrNotConfigured, name)
}
