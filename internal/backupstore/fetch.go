package backupstore

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"axiomdb/internal/diskspace"
)

// Fetch returns an archive as a file, once all of it has been checked. One in a bucket is copied
// to a file without a name in spoolDir, so a crash leaves nothing. progress is given each byte.
func (s *Store) Fetch(ctx context.Context, a Archive, spoolDir string, progress io.Writer) (*os.File, error) {
	checked, err := s.open(ctx, a)
	if err != nil {
		return nil, err
	}
	return spool(checked.content, checked, spoolDir, progress)
}

// FetchUnchecked is Fetch for a file that carries its own checksum.
func (s *Store) FetchUnchecked(ctx context.Context, at Location, spoolDir string) (*os.File, error) {
	content, _, err := s.get(ctx, at)
	if err != nil {
		return nil, err
	}
	return spool(content, content, spoolDir, io.Discard)
}

// spool reads all of checked, which reads content.
func spool(content io.ReadCloser, checked io.Reader, spoolDir string, progress io.Writer) (_ *os.File, err error) {
	file, isLocal := content.(*os.File)
	if !isLocal {
		defer content.Close()
		if file, err = os.CreateTemp(spoolDir, "archive-"); err != nil {
			return nil, fmt.Errorf("spool the archive: %w", err)
		}
		if err := os.Remove(file.Name()); err != nil {
			return nil, errors.Join(fmt.Errorf("spool the archive: %w", err), file.Close())
		}
		progress = io.MultiWriter(diskspace.Guard(file, spoolDir), progress)
	}
	if _, err = io.Copy(progress, checked); err == nil {
		_, err = file.Seek(0, io.SeekStart)
	}
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}
