package pgcopy

import (
	"context"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"axiomdb/dbctl/internal/cluster"
	ct "axiomdb/dbctl/internal/cluster/clustertest"
)

// method is one way to give a target all the data of a source, which has no sessions.
type method func(*testing.T, *ct.Fixture, Request) (Result, error)

func methods() map[string]method {
	return map[string]method{"clone": byClone, "stream": byStream, "backup": byBackup}
}

func byClone(t *testing.T, f *ct.Fixture, req Request) (Result, error) {
	t.Helper()
	ct.Await(t, ct.Superuser(t, "postgres"), `SELECT count(usesysid) = 0 FROM pg_stat_activity WHERE datname = $1`, req.Source.Name)
	result, steps, err := dataSteps(t, f, req)
	if err == nil && slices.Contains(steps, StepDump) {
		t.Errorf("the copy took the steps %v, want a clone", steps)
	}
	return result, err
}

func byStream(t *testing.T, f *ct.Fixture, req Request) (Result, error) {
	t.Helper()
	defer ct.Leave(t, ct.Superuser(t, req.Source.Name))
	result, steps, err := dataSteps(t, f, req)
	if slices.Contains(steps, StepClone) {
		t.Errorf("the copy took the steps %v, want no clone", steps)
	}
	return result, err
}

func byBackup(t *testing.T, f *ct.Fixture, req Request) (Result, error) {
	t.Helper()
	archive := newArchive(t)
	dumped, err := Dump(t.Context(), f.Cluster, DumpRequest{Project: f.Project, Source: req.Source}, storeIn(t.Context(), archive))
	if err != nil {
		return Result{}, err
	}
	return Restore(t.Context(), f.Cluster, req, archive, dumped.Manifest)
}

func dataSteps(t *testing.T, f *ct.Fixture, req Request) (result Result, steps []string, err error) {
	req.SpoolDir, req.Progress = t.TempDir(), func(p Progress) { steps = append(steps, p.Step) }
	result, err = Data(t.Context(), f.Cluster, f.Cluster, req)
	return result, slices.Compact(steps), err
}

func backUp(t *testing.T, f *ct.Fixture, source cluster.Source) (*os.File, Dumped) {
	t.Helper()
	archive := newArchive(t)
	dumped, err := Dump(t.Context(), f.Cluster, DumpRequest{Project: f.Project, Source: source}, storeIn(t.Context(), archive))
	ct.Must(t, err)
	return archive, dumped
}

func newArchive(t *testing.T) *os.File {
	t.Helper()
	archive, err := os.Create(filepath.Join(t.TempDir(), "backup.dump"))
	ct.Must(t, err)
	t.Cleanup(func() { _ = archive.Close() })
	return archive
}

func storeIn(ctx context.Context, archive *os.File) Store {
	return func(write func(context.Context, io.Writer) error) error {
		if err := archive.Truncate(0); err != nil {
			return err
		}
		return write(ctx, io.NewOffsetWriter(archive, 0))
	}
}

// eachMethod copies main by each method in turn, and then checks each copy.
func eachMethod(t *testing.T, f *ct.Fixture, check func(name string, target cluster.Database, result Result, err error)) {
	t.Helper()
	var checks []func()
	for name, copyData := range methods() {
		req := Request{Project: f.Project, Source: f.Main, Target: f.Branch(name)}
		result, err := copyData(t, f, req)
		checks = append(checks, func() { check(name, req.Target, result, err) })
	}
	for _, run := range checks {
		run()
	}
}

// loadContent fills main, and leaves it without sessions.
func loadContent(t *testing.T, f *ct.Fixture) {
	t.Helper()
	for _, name := range []string{"everything.sql", "content.sql"} {
		sql, err := os.ReadFile(filepath.Join("testdata", name))
		ct.Must(t, err)
		ct.Once(t, f.Project.Owner, f.Main, withRoles(f, string(sql)))
	}
	ct.Once(t, f.Project.ReadWrite, f.Main, withRoles(f, `SELECT lo_from_bytea(7002, 'of rw'); GRANT SELECT ON LARGE OBJECT 7002 TO :ro`))
	ct.Once(t, f.Project.ReadOnly, f.Main, `SELECT lo_from_bytea(7003, 'of ro'), lo_create(7004)`)
}

// content has a checksum of each table, materialized view, sequence and large object.
// A partition under a hash counts as its root, since its share of the rows may change.
func content(t *testing.T, d cluster.Database) map[string]string {
	t.Helper()
	conn := ct.Superuser(t, d.Name)
	defer ct.Leave(t, conn)
	ct.Exec(t, conn, `SET TimeZone = UTC; SET search_path = ''`)
	sums := map[string]string{
		"large objects": ct.Value[string](t, conn, `
			SELECT coalesce(string_agg(concat_ws(' ', oid, lomowner::regrole, lomacl, md5(lo_get(oid)), obj_description(oid, 'pg_largeobject')), ';' ORDER BY oid), '')
			FROM pg_largeobject_metadata`),
	}
	relations, err := query[struct{ Name, Kind string }](t.Context(), conn, `
		SELECT c.oid::regclass::text, relkind::text FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
		WHERE `+userSchema+` AND relkind IN ('r', 'p', 'm', 'S') AND relispopulated AND relname NOT LIKE 'hashed\_%'`)
	ct.Must(t, err)
	for _, r := range relations {
		sql := `SELECT concat(count(*), ' ', sum(hashtextextended(r.*::text, 0))) FROM %s r`
		if r.Kind == "S" {
			sql = `SELECT concat(last_value, is_called) FROM %s`
		}
		sums[r.Name] = ct.Value[string](t, conn, fmt.Sprintf(sql, r.Name))
	}
	return sums
}

func wantContent(t *testing.T, want map[string]string, d cluster.Database) {
	t.Helper()
	got := content(t, d)
	all := maps.Clone(want)
	maps.Copy(all, got)
	for name := range all {
		if got[name] != want[name] {
			t.Errorf("%s of %s: got %q, want %q", name, d.Name, got[name], want[name])
		}
	}
}
