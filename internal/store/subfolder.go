package store

import (
	"context"
	"errors"
	"path"
)

// Subfolder is a part of a store, which the listings of the whole leave out. It need not exist.
type Subfolder struct{ *Store }

// Within returns the subfolder at a path of names.
func (s *Store) Within(first string, more ...string) Subfolder {
	return Subfolder{&Store{s.name, s.backend.within(path.Join(first, path.Join(more...)))}}
}

// DeleteMany removes objects that Replace has written.
func (s Subfolder) DeleteMany(ctx context.Context, keys []string) error {
	return s.deleted(s.backend.removeMany(ctx, keys))
}

// Purge removes all that the subfolder holds, at any depth.
func (s Subfolder) Purge(ctx context.Context) error { return s.deleted(s.backend.purge(ctx)) }

func (s *Store) deleted(err error) error {
	if err != nil && !errors.Is(err, ErrVersionsStay) {
		return &Error{"delete the archive from", s.name, err}
	}
	return err
}
