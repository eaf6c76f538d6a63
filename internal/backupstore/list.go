package backupstore

import (
	"context"
	"path"
	"path/filepath"
)

// Name is the same in every store.
func (l Location) Name() string { return path.Base(l.Key) }

// Current names the store that gets new archives.
func (s *Store) Current() string { return s.current }

// Describe returns a file's place as an operator would look for it.
func (s *Store) Describe(at Location) string {
	if dir, isFolder := s.places[at.Store].(folder); isFolder {
		return filepath.Join(string(dir), at.Key)
	}
	return at.Store + "/" + at.Key
}

// List returns the complete files of one store whose names begin with prefix.
func (s *Store) List(ctx context.Context, store, prefix string) ([]Location, error) {
	return s.list(ctx, store, prefix, false)
}

// ListUnfinished is List for the files of a Put that is under way or was interrupted.
func (s *Store) ListUnfinished(ctx context.Context, store, prefix string) ([]Location, error) {
	return s.list(ctx, store, prefix, true)
}

// ListEverywhere is List for all stores.
func (s *Store) ListEverywhere(ctx context.Context, prefix string) (all []Location, err error) {
	for _, store := range s.Names() {
		found, err := s.List(ctx, store, prefix)
		if err != nil {
			return nil, err
		}
		all = append(all, found...)
	}
	return all, nil
}

func (s *Store) list(ctx context.Context, store, prefix string, unfinished bool) ([]Location, error) {
	p, err := s.placeOf(Location{Store: store})
	if err != nil {
		return nil, err
	}
	keys, err := p.list(ctx, prefix, unfinished)
	if err != nil {
		return nil, &Error{"list the files of", store, err}
	}
	found := make([]Location, len(keys))
	for i, key := range keys {
		found[i] = Location{store, key}
	}
	return found, nil
}
