package backupstore_test

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"
	"time"

	"axiomdb/internal/backupstore"
)

// bucketAt is a bucket on a server that answers as handler does.
func bucketAt(t *testing.T, handler http.HandlerFunc) *backupstore.Bucket {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return &backupstore.Bucket{URL: server.URL + "/backups", Region: "test", AccessKey: "access", SecretKey: "secret", Timeout: 200 * time.Millisecond}
}

func TestEarlierArchivesOpenOnceNewOnesGoElsewhere(t *testing.T) {
	t.Parallel()
	config := backupstore.Config{DataDir: t.TempDir()}
	first := open(t, config)
	inDataDir := put(t, first, first.Locate("proj_a", "bkp_a"), []byte("a"))
	config.Dir = t.TempDir()
	second := open(t, config)
	inOtherDir := put(t, second, second.Locate("proj_a", "bkp_b"), []byte("b"))
	config.Bucket = bucketAt(t, func(http.ResponseWriter, *http.Request) { t.Error("the bucket was contacted") })
	third := open(t, config)

	for _, archive := range []backupstore.Archive{inDataDir, inOtherDir} {
		_, err := read(t, third, archive)
		must(t, err)
	}
	if at := third.Locate("proj_a", "bkp_c"); at.Store != "s3://backups" || third.Folder() != "" {
		t.Errorf("a new archive goes to %+v", at)
	}
	if _, err := read(t, first, inOtherDir); !errors.Is(err, backupstore.ErrNotConfigured) {
		t.Errorf("without its store: %v", err)
	}
}

func TestFolderIsPrivateAndKeysStayInIt(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), "backups")
	store := open(t, backupstore.Config{DataDir: dir})
	archive := put(t, store, store.Locate("proj_a", "bkp_a"), []byte("a"))
	for _, path := range []string{dir, filepath.Join(dir, archive.Key)} {
		if info, err := os.Stat(path); err != nil || info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s: %v, %v", path, info, err)
		}
	}
	for _, key := range []string{"", "..", "../backups/" + archive.Key} {
		if err := store.Delete(t.Context(), backupstore.Location{Store: archive.Store, Key: key}); err == nil {
			t.Errorf("the key %q was accepted", key)
		}
	}
}

func TestUnreachableBucketFailsEveryCall(t *testing.T) {
	t.Parallel()
	for name, handler := range map[string]http.HandlerFunc{
		"hanging up":               func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
		"silent before its answer": func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() },
		"silent within its answer": func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Length", "100")
			w.Header().Set("Last-Modified", time.Now().UTC().Format(http.TimeFormat))
			_, _ = io.WriteString(w, "<")
			_ = http.NewResponseController(w).Flush()
			<-r.Context().Done()
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			store := open(t, backupstore.Config{Bucket: bucketAt(t, handler)})
			at := store.Locate("proj_a", "bkp_a")
			_, putErr := store.Put(t.Context(), at, func(ctx context.Context, _ io.Writer) error {
				<-ctx.Done()
				return ctx.Err()
			})
			_, getErr := read(t, store, backupstore.Archive{Location: at, Size: 100})
			for call, err := range map[string]error{"put": putErr, "get": getErr, "delete": store.Delete(t.Context(), at)} {
				if !isStoreError(err) {
					t.Errorf("%s: %v", call, err)
				}
			}
		})
	}
}
