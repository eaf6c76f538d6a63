package clusters

import (
	"errors"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"axiomdb/internal/catalog"
	"axiomdb/internal/pg/pgtest"
	"axiomdb/internal/secrets"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func newRegistry(t *testing.T) Registry {
	t.Parallel()
	key, err := secrets.ParseMasterKey(secrets.GenerateMasterKey())
	if err != nil {
		t.Fatal(err)
	}
	pool, err := catalog.Open(t.Context(), pgtest.NewDatabase(t), key)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(pool.Close)
	return Registry{Catalog: pool, Key: key, Dir: t.TempDir()}
}

func all(t *testing.T, r Registry) []Registration {
	t.Helper()
	clusters, err := r.All(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	return clusters
}

func TestOtherProgramsLearnTheDefaultClustersURL(t *testing.T) {
	other := newRegistry(t)
	given := other
	given.DefaultURL = "postgresql://admin:secret@localhost/postgres"
	if got := all(t, other)[0]; !got.Default || !errors.Is(got.Err, ErrNoAddress) {
		t.Fatalf("before it is published: %+v", got)
	}
	if err := given.PublishDefault(t.Context()); err != nil {
		t.Fatal(err)
	}
	if got := all(t, other)[0]; got.URL != given.DefaultURL || got.Err != nil {
		t.Errorf("after it is published: %+v", got)
	}
}

func TestDamagedURLSparesTheOtherClusters(t *testing.T) {
	r := newRegistry(t)
	r.Dir = filepath.Join(r.Dir, "a b+c&d")
	if err := os.Mkdir(r.Dir, 0o700); err != nil {
		t.Fatal(err)
	}
	sealed := SealURL(r.Key, "cls_b", "postgresql://pg2/postgres?sslmode=verify-full")
	_, err := r.Catalog.Exec(t.Context(), "INSERT INTO clusters (id, name, sealed_url, ca_certificate) VALUES ('cls_a', 'a', $1, ''), ('cls_b', 'b', $1, 'PEM')", sealed)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := r.Get(t.Context(), "cls_a"); err == nil {
		t.Error("a URL opened in another cluster's row")
	}
	b, err := r.Get(t.Context(), "cls_b")
	if err != nil {
		t.Fatal(err)
	}
	_, escaped, _ := strings.Cut(b.URL, "verify-full&sslrootcert=")
	path, _ := url.PathUnescape(escaped)
	if content, err := os.ReadFile(path); string(content) != "PEM" {
		t.Errorf("%s names a file with %q: %v", b.URL, content, err)
	}
	if _, err := r.Get(t.Context(), "cls_c"); !errors.Is(err, ErrUnknown) {
		t.Errorf("an unknown cluster: %v", err)
	}
}
