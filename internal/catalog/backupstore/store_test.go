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

	"axiomdb/internal/catalog/backupstore"
	"axiomdb/internal/store"
)

// bucketAt is a bucket on a server that answers as handler does.
func bucketAt(t *testing.T, handler http.HandlerFunc) *store.Bucket {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return &store.Bucket{URL: server.URL + "/backups", Region: "test", AccessKey: "access", SecretKey: "secret", Timeout: 200 * time.Millisecond}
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
	backups := open(t, backupstore.Config{DataDir: dir})
	archive := put(t, backups, backups.Locate("proj_a", "bkp_a"), []byte("a"))
	for _, path := range []string{dir, filepath.Join(dir, archive.Key)} {
		if info, err := os.Stat(path); err != nil || info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s: %v, %v", path, info, err)
		}
	}
	for _, key := range []string{"", "..", "../backups/" + archive.Key} {
		if err := backups.Delete(t.Context(), backupstore.Location{Store: archive.Store, Key: key}); err == nil {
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
			backups := open(t, backupstore.Config{Bucket: bucketAt(t, handler)})
			at := backups.Locate("proj_a", "bkp_a")
			_, putErr := backups.Put(t.Context(), at, func(ctx context.Context, _ io.Writer) error {
				<-ctx.Done()
				return ctx.Err()
			})
			_, getErr := read(t, backups, backupstore.Archive{Location: at, Size: 100})
			for call, err := range map[string]error{"put": putErr, "get": getErr, "delete": backups.Delete(t.Context(), at)} {
				if !isStoreError(err) {
					t.Errorf("%s: %v", call, err)
				}
			}
		})
	}
}

func open(t *testing.T, config backupstore.Config) *backupstore.Store {
	t.Helper()
	backups, err := backupstore.Open(config)
	must(t, err)
	return backups
}

func writing(content []byte) func(context.Context, io.Writer) error {
	return func(_ context.Context, w io.Writer) error {
		_, err := w.Write(content)
		return err
	}
}

func put(t *testing.T, backups *backupstore.Store, at backupstore.Location, content []byte) backupstore.Archive {
	t.Helper()
	archive, err := backups.Put(t.Context(), at, writing(content))
	must(t, err)
	return archive
}

func read(t *testing.T, backups *backupstore.Store, archive backupstore.Archive) ([]byte, error) {
	content, err := backups.Get(t.Context(), archive)
	if err != nil {
		return nil, err
	}
	defer content.Close()
	return io.ReadAll(content)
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
