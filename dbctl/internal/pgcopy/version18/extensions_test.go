// Package version18 tests copies with extensions that only the tests' PostgreSQL 18 has, or can load from a folder.
package version18

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/jackc/pgx/v5"

	"axiomdb/dbctl/internal/cluster"
	ct "axiomdb/dbctl/internal/cluster/clustertest"
	"axiomdb/dbctl/internal/pgcopy"
	"axiomdb/internal/pg/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main18(m) }

// withTestExtensions gives a project an admin that finds the extensions in testdata.
func withTestExtensions(t *testing.T) *ct.Fixture {
	t.Parallel()
	dir, err := os.MkdirTemp("", "axiomdb-extensions-") // PostgreSQL's user may be unable to enter the checkout.
	ct.Must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	ct.Must(t, errors.Join(os.Chmod(dir, 0o755), os.CopyFS(dir, os.DirFS("testdata"))))
	url := ct.AdminURL(t, "SUPERUSER")
	config, err := pgx.ParseConfig(url)
	ct.Must(t, err)
	ct.Exec(t, ct.Superuser(t, "postgres"), "ALTER ROLE "+config.User+" SET extension_control_path = "+cluster.Literal("$system:"+dir))
	return ct.New(t, ct.Open(t, url))
}

func install(t *testing.T, f *ct.Fixture, name, schema string) {
	t.Helper()
	_, err := f.Cluster.InstallExtension(t.Context(), f.Project, f.Main, name, schema)
	ct.Must(t, err)
}

// copies returns a clone of main, a streamed copy and a restored backup.
func copies(t *testing.T, f *ct.Fixture) []cluster.Database {
	t.Helper()
	all := []cluster.Database{f.Branch("clone"), f.Branch("stream"), f.Branch("backup")}
	to := func(i int) pgcopy.Request { return pgcopy.Request{Project: f.Project, Source: f.Main, Target: all[i]} }
	_, err := pgcopy.Data(t.Context(), f.Cluster, f.Cluster, to(0))
	ct.Must(t, err)
	f.ReadOnly(f.Main)
	_, err = pgcopy.Data(t.Context(), f.Cluster, f.Cluster, to(1))
	ct.Must(t, err)

	archive, err := os.Create(filepath.Join(t.TempDir(), "backup.dump"))
	ct.Must(t, err)
	defer archive.Close()
	dumped, err := pgcopy.Dump(t.Context(), f.Cluster, pgcopy.DumpRequest{Project: f.Project, Source: f.Main},
		func(write func(context.Context, io.Writer) error) error { return write(t.Context(), archive) })
	ct.Must(t, err)
	_, err = pgcopy.Restore(t.Context(), f.Cluster, to(2), archive, dumped.Manifest)
	ct.Must(t, err)
	return all
}

func TestPgvectorAndATrustedExtensionAreInEveryCopy(t *testing.T) {
	f := ct.Parallel(t)
	if !ct.Value[bool](t, ct.Superuser(t, "postgres"), `SELECT 'vector' IN (SELECT name FROM pg_available_extensions)`) && os.Getenv("CI") != "true" {
		t.Skip("needs pgvector: export AXIOMDB_TEST_PG18_BIN=$(scripts/postgresql-18)")
	}
	install(t, f, "vector", "search")
	ct.Once(t, f.Project.Owner, f.Main, `
		CREATE EXTENSION IF NOT EXISTS vector; CREATE EXTENSION citext;
		CREATE TABLE items (name citext, at search.vector(2)); CREATE INDEX ON items USING hnsw (at search.vector_l2_ops);
		INSERT INTO items SELECT 'Item ' || n, ARRAY[n, n] FROM generate_series(1, 100) n`)
	schemaOnly := pgcopy.Request{Project: f.Project, Source: f.Main, Target: f.Branch("schema"), CopyTables: []string{"public.items"}}
	_, err := pgcopy.Schema(t.Context(), f.Cluster, f.Cluster, schemaOnly)
	ct.Must(t, err)

	for _, target := range append(copies(t, f), schemaOnly.Target) {
		conn := f.ReadOnly(target)
		ct.Want(t, conn, "citext public,plpgsql pg_catalog,vector search",
			`SELECT string_agg(extname || ' ' || extnamespace::regnamespace, ',' ORDER BY extname) FROM pg_extension`)
		ct.Want(t, conn, true, `SELECT name = 'ITEM 7' FROM items ORDER BY at OPERATOR(search.<->) '[7.1,7]' LIMIT 1`)
	}
}

func TestRowsAddedToAnExtensionsTableAreInEveryDataCopy(t *testing.T) {
	f := withTestExtensions(t)
	install(t, f, "units", "")
	ct.Once(t, f.Project.Owner, f.Main, `INSERT INTO units (name) VALUES ('furlong'); CREATE TABLE races (unit int REFERENCES units); INSERT INTO races VALUES (2)`)
	for _, target := range copies(t, f) {
		conn := f.ReadWrite(target)
		ct.Want(t, conn, "Metre,furlong", `SELECT string_agg(name, ',' ORDER BY id) FROM units`)
		ct.Want(t, conn, 3, `INSERT INTO units DEFAULT VALUES RETURNING id`)
	}
}

func TestExtensionsScriptNeverFindsTheTenantsFunction(t *testing.T) {
	f := withTestExtensions(t)
	ct.Once(t, f.Project.Owner, f.Main, `CREATE FUNCTION initcap(varchar) RETURNS text RETURN 'of the tenant'`)
	install(t, f, "greeting", "")
	if _, err := f.Cluster.InstallExtension(t.Context(), f.Project, f.Main, "units", ""); !errors.Is(err, cluster.ErrRefused) {
		t.Errorf("got %v, want ErrRefused", err)
	}
	install(t, f, "units", "apart")
	for _, d := range append(copies(t, f), f.Main) {
		ct.Want(t, f.ReadOnly(d), "Hello Metre", `SELECT text || ' ' || name FROM public.greeting, apart.units`)
	}
}
