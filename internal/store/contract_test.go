package store_test

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"axiomdb/internal/store"
	"axiomdb/internal/store/s3test"
)

// backEnd is a store, with ways to reach behind it.
type backEnd struct {
	*store.Store
	keys       func(testing.TB) []string
	change     func(t testing.TB, key string, change func([]byte) []byte)
	beginWrite func(t testing.TB, key string)
}

func TestFolderKeepsTheContract(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), "backups")
	checkContract(t, backEnd{
		Store: store.OpenFolder("local", dir),
		keys: func(t testing.TB) (keys []string) {
			entries, err := os.ReadDir(dir)
			must(t, err)
			for _, entry := range entries {
				keys = append(keys, entry.Name())
			}
			return keys
		},
		change: func(t testing.TB, key string, change func([]byte) []byte) {
			content, err := os.ReadFile(filepath.Join(dir, key))
			must(t, err)
			must(t, os.WriteFile(filepath.Join(dir, key), change(content), 0o600))
		},
		beginWrite: func(t testing.TB, key string) {
			must(t, os.WriteFile(filepath.Join(dir, "."+key+".partial-1"), []byte("half"), 0o600))
		},
	})
}

func TestBucketKeepsTheContract(t *testing.T) {
	t.Parallel()
	server := s3test.Start(t)
	bucket := server.Bucket
	bucket.URL += "/some/prefix"
	checkContract(t, backEnd{openBucket(t, bucket), server.Keys, server.Change, server.BeginUpload})

	bucket.SecretKey = "wrong"
	wrong := openBucket(t, bucket)
	if _, err := wrong.Put(t.Context(), wrong.Key("proj_a.bkp_a.dump"), writing([]byte("x"))); !isStoreError(err) {
		t.Errorf("with a wrong key: %v", err)
	}
}

func checkContract(t *testing.T, b backEnd) {
	large := make([]byte, 17<<20) // More than one part of an upload.
	_, _ = rand.Read(large)
	small := large[:100_000]
	key := b.Key("proj_a.bkp_a.dump")
	expectKeys := func(t *testing.T, want ...string) {
		t.Helper()
		if got := b.keys(t); !slices.Equal(got, want) {
			t.Errorf("the store holds %q, want %q", got, want)
		}
	}
	run := func(name string, test func(*testing.T)) {
		t.Run(name, func(t *testing.T) {
			test(t)
			must(t, b.Delete(t.Context(), key))
			expectKeys(t)
		})
	}

	run("what is put comes back", func(t *testing.T) {
		for _, content := range [][]byte{large, small} {
			archive := put(t, b.Store, key, content)
			sum := sha256.Sum256(content)
			got, err := read(t, b.Store, archive)
			if err != nil || !bytes.Equal(got, content) || archive.Size != int64(len(content)) || archive.SHA256 != hex.EncodeToString(sum[:]) {
				t.Errorf("read %d of %d bytes, described as %+v: %v", len(got), len(content), archive, err)
			}
			expectKeys(t, key)
			if got, err := fetch(t, b.Store, archive); err != nil || !bytes.Equal(got, content) {
				t.Errorf("fetched %d of %d bytes: %v", len(got), len(content), err)
			}
		}
	})
	run("a missing archive", func(t *testing.T) {
		if _, err := read(t, b.Store, store.Object{Key: key}); !errors.Is(err, store.ErrMissing) {
			t.Error(err)
		}
	})
	run("a writer that fails stores nothing", func(t *testing.T) {
		for cause, content := range map[error][]byte{io.ErrUnexpectedEOF: large, io.EOF: small} {
			_, err := b.Put(t.Context(), key, func(_ context.Context, w io.Writer) error {
				_, _ = w.Write(content)
				return cause
			})
			if !errors.Is(err, cause) {
				t.Errorf("got %v, want %v", err, cause)
			}
			expectKeys(t)
		}
	})
	run("a cancelled put stores nothing", func(t *testing.T) {
		ctx, cancel := context.WithCancel(t.Context())
		_, err := b.Put(ctx, key, func(_ context.Context, w io.Writer) error {
			defer cancel()
			_, err := w.Write(small)
			return err
		})
		if err == nil {
			t.Error("it succeeded")
		}
		expectKeys(t)
	})
	run("what a crash left is no archive, and is removed", func(t *testing.T) {
		b.beginWrite(t, key)
		if _, err := read(t, b.Store, store.Object{Key: key}); !errors.Is(err, store.ErrMissing) {
			t.Error(err)
		}
		put(t, b.Store, key, small)
		expectKeys(t, key)
		b.beginWrite(t, key)
	})
	for name, change := range map[string]func([]byte) []byte{
		"truncated": func(c []byte) []byte { return c[:len(c)-1] },
		"extended":  func(c []byte) []byte { return append(c, 0) },
		"altered":   func(c []byte) []byte { c[10] ^= 1; return c },
	} {
		run("an archive that was "+name+" is never read whole", func(t *testing.T) {
			archive := put(t, b.Store, key, small)
			b.change(t, key, change)
			if got, err := read(t, b.Store, archive); !errors.Is(err, store.ErrDamaged) || len(got) >= len(small) {
				t.Errorf("read %d bytes: %v", len(got), err)
			}
			if _, err := fetch(t, b.Store, archive); !errors.Is(err, store.ErrDamaged) {
				t.Errorf("fetch: %v", err)
			}
		})
	}
}

func writing(content []byte) func(context.Context, io.Writer) error {
	return func(_ context.Context, w io.Writer) error {
		_, err := w.Write(content)
		return err
	}
}

func put(t *testing.T, s *store.Store, key string, content []byte) store.Object {
	t.Helper()
	archive, err := s.Put(t.Context(), key, writing(content))
	must(t, err)
	return archive
}

func read(t *testing.T, s *store.Store, archive store.Object) ([]byte, error) {
	content, err := s.Get(t.Context(), archive)
	if err != nil {
		return nil, err
	}
	defer content.Close()
	return io.ReadAll(content)
}

func fetch(t *testing.T, s *store.Store, archive store.Object) ([]byte, error) {
	spool := t.TempDir()
	file, err := s.Fetch(t.Context(), archive, spool, io.Discard)
	if left, _ := os.ReadDir(spool); len(left) > 0 {
		t.Errorf("the spool holds %v", left)
	}
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(file)
}

func isStoreError(err error) bool {
	_, is := errors.AsType[*store.Error](err)
	return is
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func openBucket(t *testing.T, bucket store.Bucket) *store.Store {
	t.Helper()
	s, err := store.OpenBucket(bucket)
	must(t, err)
	return s
}
