// Package backupstore keeps the archives of backups, in a folder or in an S3 bucket.
//
// An archive is stored whole or not at all, and is checked against its size and
// SHA-256 whenever it is read. Only the installation that owns a store changes it (owner.go).
package backupstore

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"axiomdb/internal/catalog/db"
)

// The names of the stores that are folders. That of a bucket is s3://BUCKET.
const (
	dataFolder  = "local"
	otherFolder = "folder"
	// rehearsalFolder lies beside the data folder's, where no restore looks.
	rehearsalFolder = "rehearsal"
)

var (
	// ErrMissing says that the store answered, and has no such archive.
	ErrMissing = errors.New("the backup's archive is missing from its store")
	// ErrDamaged says that an archive is not what was stored.
	ErrDamaged = errors.New("the backup's archive is truncated or altered")
	// ErrNotConfigured says that an archive lies in a store that this process has not been given, or may not change.
	ErrNotConfigured = errors.New("the store that holds the backup is not configured")
)

// Config names the stores. New archives go to the last of them that is set; all are read.
type Config struct {
	// DataDir is the data folder's own place for backups, and Dir one that the operator chose.
	DataDir, Dir string
	Bucket       *Bucket
}

// Location is where an archive lies. The catalog keeps it with the backup.
type Location struct {
	Store, Key string
}

// Archive is a stored archive.
type Archive struct {
	Location
	Size   int64
	SHA256 string // in lower-case hexadecimal
}

// ArchiveOf returns the archive of a backup that is available.
func ArchiveOf(backup db.Backup) Archive {
	return Archive{Location{*backup.Store, *backup.StoreKey}, *backup.SizeBytes, *backup.Sha256}
}

// place is a folder or a bucket.
type place interface {
	keyOf(name string) string
	// put stores what content gives, if that ends with io.EOF.
	put(ctx context.Context, key string, content io.Reader) error
	get(ctx context.Context, key string) (content io.ReadCloser, size int64, err error)
	// replace is put for a small file that is written again and again. It may use a disk's last space.
	replace(ctx context.Context, key string, content []byte) error
	// remove also removes what an interrupted put has left.
	remove(ctx context.Context, key string) error
	// list returns the keys whose names begin with prefix: those that are complete, or those of interrupted puts.
	list(ctx context.Context, prefix string, unfinished bool) ([]string, error)
}

// Store is safe for concurrent use.
type Store struct {
	places  map[string]place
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
	if path := s.Folder(); path != "" {
		if err := folder(path).create(); err != nil {
			return nil, fmt.Errorf("create the folder for backups: %w", err)
		}
	}
	return s, nil
}

// OpenAsIs creates nothing until an archive is stored.
func OpenAsIs(config Config) (*Store, error) {
	s := &Store{places: map[string]place{}}
	if config.DataDir != "" {
		s.add(dataFolder, folder(config.DataDir))
	}
	if config.Dir != "" {
		s.add(otherFolder, folder(config.Dir))
	}
	if config.Bucket != nil {
		b, err := openBucket(*config.Bucket)
		if err != nil {
			return nil, err
		}
		s.add("s3://"+b.name, b)
	}
	if s.current == "" {
		return nil, errors.New("backups need a folder or a bucket")
	}
	return s, nil
}

func (s *Store) add(name string, p place) { s.places[name], s.current = p, name }

// Names lists the stores that can be reached. The zero Store has none.
func (s *Store) Names() []string { return slices.Sorted(maps.Keys(s.places)) }

// Folder returns the folder that gets new archives, or "" if a bucket does.
func (s *Store) Folder() string {
	path, _ := s.places[s.current].(folder)
	return string(path)
}

// Locate returns where a new backup belongs. Record it before Put, so that a crash leaves nothing unexplained.
func (s *Store) Locate(projectID, backupID string) Location {
	return s.LocateFile(projectID + "." + backupID + archiveSuffix)
}

// LocateFile returns where a new file of this name belongs.
func (s *Store) LocateFile(name string) Location {
	return Location{Store: s.current, Key: s.places[s.current].keyOf(name)}
}

func (s *Store) placeOf(at Location) (place, error) {
	if p, known := s.places[at.Store]; known {
		return p, nil
	}
	return nil, fmt.Errorf("%w: it is %q", ErrNotConfigured, at.Store)
}

// errAbandoned stands in for a writer's error, which could pass for the end of the content.
var errAbandoned = errors.New("the archive was abandoned")

// Put stores all that write writes, and returns once that is durable. If write fails, nothing
// is stored and its error is returned. If the store fails, write's context ends.
func (s *Store) Put(ctx context.Context, at Location, write func(context.Context, io.Writer) error) (Archive, error) {
	p, err := s.placeOf(at)
	if err == nil {
		err = s.claim(ctx, at.Store)
	}
	if err != nil {
		return Archive{}, err
	}
	writeCtx, stopWriting := context.WithCancel(ctx)
	content, pipe := io.Pipe()
	stored := make(chan error, 1)
	go func() {
		err := p.put(ctx, at.Key, content)
		stopWriting()
		_ = content.CloseWithError(errAbandoned)
		stored <- err
	}()
	defer pipe.CloseWithError(errAbandoned) // For a panic.

	sum := newDigest()
	writeErr := write(writeCtx, io.MultiWriter(pipe, sum))
	if writeErr == nil {
		writeErr = s.claim(writeCtx, at.Store) // A dump can take hours, in which the store may have been taken over.
	}
	storeFailedFirst := writeCtx.Err() != nil
	if writeErr == nil {
		_ = pipe.Close()
	} else {
		_ = pipe.CloseWithError(errAbandoned)
	}
	storeErr := <-stored
	switch {
	case writeErr != nil && (!storeFailedFirst || ctx.Err() != nil):
		return Archive{}, writeErr
	case storeErr != nil:
		return Archive{}, &Error{"store the archive in", at.Store, storeErr}
	}
	return Archive{Location: at, Size: sum.size, SHA256: sum.text()}, nil
}

// Get streams an archive. One of the wrong size is refused at once. Of an altered one, the
// reader gives ErrDamaged in place of the last bytes, so that no copy of it is ever complete.
// ctx must last for as long as the reader is used.
func (s *Store) Get(ctx context.Context, a Archive) (io.ReadCloser, error) {
	content, err := s.open(ctx, a)
	if err != nil {
		return nil, err
	}
	return content, nil
}

func (s *Store) get(ctx context.Context, at Location) (io.ReadCloser, int64, error) {
	p, err := s.placeOf(at)
	if err != nil {
		return nil, 0, err
	}
	content, size, err := p.get(ctx, at.Key)
	if errors.Is(err, ErrMissing) {
		return nil, 0, fmt.Errorf("%w: %q has no %s", ErrMissing, at.Store, at.Key)
	}
	if err != nil {
		return nil, 0, &Error{"read the archive from", at.Store, err}
	}
	return content, size, nil
}

func (s *Store) open(ctx context.Context, a Archive) (*checkedReader, error) {
	content, size, err := s.get(ctx, a.Location)
	if err != nil {
		return nil, err
	}
	if size != a.Size {
		_ = content.Close()
		return nil, fmt.Errorf("%w: it has %d bytes, and had %d", ErrDamaged, size, a.Size)
	}
	return &checkedReader{ctx: ctx, content: content, want: a, got: newDigest()}, nil
}

// Delete removes an archive and its record, or what an interrupted Put left of them. There need be neither.
// A rehearsal leaves those that it has not made itself, and has nothing more to do about them.
func (s *Store) Delete(ctx context.Context, at Location) error {
	if s.IsRehearsal() && at.Store != rehearsalFolder {
		return nil
	}
	p, err := s.placeOf(at)
	if err == nil {
		_, err = s.checkOwner(ctx, at.Store)
	}
	if err != nil {
		return err
	}
	keys := []string{at.Key}
	if record, isArchive := recordOf(at); isArchive {
		keys = []string{record.Key, at.Key} // A record must not outlast what it describes.
	}
	var refusal error
	for _, key := range keys {
		if err := p.remove(ctx, key); errors.Is(err, errVersionsStay) {
			refusal = err
		} else if err != nil {
			return &Error{"delete the archive from", at.Store, err}
		}
	}
	if _, isBucket := p.(*bucket); isBucket {
		return s.reportVersions(ctx, at, refusal)
	}
	return nil
}

// Error is a failure of the folder or the bucket itself. It does not unwrap, because a
// bucket's network errors would pass for an outage of the catalog or of a cluster.
type Error struct {
	action, store string
	cause         error
}

func (e *Error) Error() string { return fmt.Sprintf("%s %q: %v", e.action, e.store, e.cause) }
