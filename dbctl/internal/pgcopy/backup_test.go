package pgcopy

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"os/exec"
	"runtime"
	"sync"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"

	"axiomdb/dbctl/internal/cluster"
	ct "axiomdb/dbctl/internal/cluster/clustertest"
	"axiomdb/internal/pg/pgtest"
)

// incompressible makes an archive far larger than a pipe holds.
const incompressible = `CREATE TABLE t (id serial, v text); INSERT INTO t (v) SELECT md5(n::text) FROM generate_series(1, 30000) n;`

type writerFunc func([]byte) (int, error)

func (w writerFunc) Write(p []byte) (int, error) { return w(p) }

func TestArchiveRestoresWithStockPgRestore(t *testing.T) {
	f := ct.Parallel(t)
	loadContent(t, f)
	// Its constraint calls a function by a bare name, which pg_restore alone does not find.
	ct.Once(t, f.Project.Owner, f.Main, `DROP TABLE checked`)
	archive, _ := backUp(t, f, f.Main)
	url := pgtest.NewDatabase(t)
	output, err := exec.CommandContext(t.Context(), pgtest.Tools().Path("pg_restore"), "--exit-on-error", "--dbname="+url, archive.Name()).CombinedOutput()
	if err != nil {
		t.Fatalf("pg_restore: %v: %s", err, output)
	}
	config, err := pgx.ParseConfig(url)
	ct.Must(t, err)
	wantContent(t, content(t, f.Main), cluster.Database{Name: config.Database})
}

func TestBackupDuringARewriteHoldsEveryRow(t *testing.T) {
	ct.EachAdmin(t, func(t *testing.T, f *ct.Fixture) {
		migration := f.Owner(f.Main)
		ct.Exec(t, migration, `CREATE TABLE t AS SELECT generate_series(1, 100) AS a`)
		ct.Once(t, f.Project.ReadWrite, f.Main, `SELECT lo_from_bytea(7, 'of rw')`)
		ct.Exec(t, migration, `BEGIN; ALTER TABLE t ALTER a TYPE bigint`)
		archive := newArchive(t)
		var dumped Dumped
		wait := background(t, func() (err error) {
			dumped, err = Dump(t.Context(), f.Cluster, DumpRequest{Project: f.Project, Source: f.Main}, storeIn(t.Context(), archive))
			return err
		})
		awaitCopyWaitingForLock(t, f.Main)
		ct.Exec(t, migration, `COMMIT`)
		ct.Must(t, wait())

		req := request(f)
		_, err := Restore(t.Context(), f.Cluster, req, archive, dumped.Manifest)
		ct.Must(t, err)
		ct.Want(t, f.ReadWrite(req.Target), "100 bigint of rw", `SELECT concat_ws(' ', count(*), pg_typeof(max(a)), convert_from(lo_get(7), 'UTF8')) FROM t`)
	})
}

func TestDumpIntoAStalledStoreGivesWayAndStartsOver(t *testing.T) {
	t.Parallel()
	changes := map[string]string{"table": `ALTER TABLE t ADD added int`, "sequence": `ALTER SEQUENCE unread.s RENAME TO moved`}
	if pgtest.Tools().Major < 18 {
		changes["schema of a sequence"] = `ALTER SCHEMA unread RENAME TO moved`
	}
	for name, change := range changes {
		t.Run(name, func(t *testing.T) {
			f := ct.Parallel(t)
			migration := f.Owner(f.Main)
			ct.Exec(t, migration, incompressible+`CREATE SCHEMA unread CREATE SEQUENCE s`)
			archive, attempts := newArchive(t), 0
			dumped, err := Dump(t.Context(), f.Cluster, DumpRequest{Project: f.Project, Source: f.Main}, func(write func(context.Context, io.Writer) error) error {
				if attempts++; attempts > 1 {
					return storeIn(t.Context(), archive)(write)
				}
				stall := sync.OnceValue(func() error {
					_, err := migration.Exec(t.Context(), change)
					return err
				})
				return write(t.Context(), writerFunc(func(p []byte) (int, error) { return len(p), stall() }))
			})
			if err != nil || attempts != 2 {
				t.Fatalf("got %v after %d attempts, want success in the second", err, attempts)
			}
			req := request(f)
			_, err = Restore(t.Context(), f.Cluster, req, archive, dumped.Manifest)
			ct.Must(t, err)
			wantSameSchema(t, f.Main, req.Target)
		})
	}
}

func TestFullStoreFailsTheDumpAtOnceAndReleasesTheSource(t *testing.T) {
	f := ct.Parallel(t)
	ct.Exec(t, f.Owner(f.Main), incompressible)
	attempts := 0
	_, err := Dump(t.Context(), f.Cluster, DumpRequest{Project: f.Project, Source: f.Main}, func(write func(context.Context, io.Writer) error) error {
		attempts++
		return write(t.Context(), writerFunc(func([]byte) (int, error) { return 0, syscall.ENOSPC }))
	})
	if !errors.Is(err, syscall.ENOSPC) || attempts != 1 {
		t.Errorf("got %v after %d attempts, want ENOSPC after one", err, attempts)
	}
	wantNothingLeft(t, request(f))
}

func TestDamagedBackupOrUnusableSpoolLeavesTheBranchAsItWas(t *testing.T) {
	f := ct.Parallel(t)
	req := oldBranch(t, f)
	ct.Exec(t, f.Owner(f.Main), incompressible)
	archive, dumped := backUp(t, f, f.Main)
	whole, err := os.ReadFile(archive.Name())
	ct.Must(t, err)
	half := len(whole) / 2
	for _, test := range []struct {
		archive, manifest []byte
		want              string
	}{
		{whole[:half], dumped.Manifest, "its archive has"},
		{append(whole[:half:half], make([]byte, len(whole)-half)...), dumped.Manifest, `restore rows of "public.t"`},
		{whole, dumped.Manifest[:20], "read its manifest"},
		{whole, []byte(`{}`), "has no version"},
		{whole, []byte(`{"version": 2, "counts": "of another type"}`), "needs a later release"},
		{whole, bytes.Replace(dumped.Manifest, []byte(`"kind":"tables"`), []byte(`"kind":"policies"`), 1), ErrMismatch.Error()},
	} {
		ct.Must(t, os.WriteFile(archive.Name(), test.archive, 0o600))
		_, err := Restore(t.Context(), f.Cluster, req, archive, test.manifest)
		wantError(t, err, test.want)
	}
	req.SpoolDir = archive.Name()
	_, err = Data(t.Context(), f.Cluster, f.Cluster, req)
	wantError(t, err, "create spool file")
	wantTables(t, f, req.Target, "old")
}

// The files in testdata/backup-v1 stand for backups that users hold. They never change: a new version gets a new folder.
func TestBackupOfTheFirstVersionRestores(t *testing.T) {
	t.Parallel()
	f := ct.Named(t, ct.Open(t, pgtest.URL("postgres")), "fixture")
	ct.Must(t, f.Cluster.CreateRoles(t.Context(), f.Project))
	archive, err := os.Open("testdata/backup-v1/archive.dump")
	ct.Must(t, err)
	defer archive.Close()
	manifest, err := os.ReadFile("testdata/backup-v1/manifest.json")
	ct.Must(t, err)
	result, err := Restore(t.Context(), f.Cluster, Request{Project: f.Project, Target: f.Main}, archive, manifest)
	ct.Must(t, err)

	wantWarnings(t, result.Warnings, `publication "feed"`, `"public.user_count" may have other rows`)
	conn := f.ReadWrite(f.Main)
	for sql, want := range map[string]string{
		`SELECT string_agg(name, ',' ORDER BY id) FROM first.users`:                      "Ada,Åsa",
		`SELECT n::text FROM user_count`:                                                 "2",
		`SELECT nextval('first.users_id_seq')::text`:                                     "3",
		`SELECT tableowner::text FROM pg_tables WHERE tablename = 'sessions'`:            f.Project.ReadWrite.Name,
		`SELECT convert_from(lo_get(7), 'UTF8')`:                                         "of rw",
		`SELECT current_setting('timezone') || current_setting('work_mem')`:              "Asia/Tokyo5MB",
		`SELECT getdatabaseencoding()::text`:                                             "LATIN1",
		`SELECT has_table_privilege('first.users', 'DELETE')::text`:                      "false",
		`SELECT extversion FROM pg_extension WHERE extname = 'citext'`:                   "1.5",
		`SELECT extnamespace::regnamespace::text FROM pg_extension WHERE extname ~ 'tu'`: "tools",
	} {
		ct.Want(t, conn, want, sql)
	}
}

func FuzzReadManifest(f *testing.F) {
	manifest, err := os.ReadFile("testdata/backup-v1/manifest.json")
	if err != nil {
		f.Fatal(err)
	}
	f.Add(manifest)
	f.Fuzz(func(t *testing.T, manifest []byte) {
		archive, err := os.Open("testdata/backup-v1/archive.dump")
		ct.Must(t, err)
		defer archive.Close()
		if img, err := readManifest(manifest, archive); err == nil {
			img.tenantSettings()
		} else if !errors.Is(err, ErrBadBackup) {
			t.Errorf("got %v, want ErrBadBackup", err)
		}
	})
}

// This test is not parallel, because it counts the whole process's allocations.
func TestMemoryDoesNotGrowWithTheData(t *testing.T) {
	const tableBytes = 32_000_000
	f := ct.New(t, ct.Open(t, pgtest.URL("postgres")))
	ct.Exec(t, f.Owner(f.Main), `CREATE TABLE big AS SELECT repeat('x', 1000) AS v FROM generate_series(1, 32000)`)
	for name, copyData := range map[string]method{"stream": byStream, "backup": byBackup} {
		req := Request{Project: f.Project, Source: f.Main, Target: f.Branch(name)}
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := copyData(t, f, req)
		runtime.ReadMemStats(&after)
		ct.Must(t, err)
		ct.Want(t, f.ReadOnly(req.Target), tableBytes, `SELECT sum(length(v)) FROM big`)
		if allocated := after.TotalAlloc - before.TotalAlloc; allocated > tableBytes/4 {
			t.Errorf("%s of %d bytes allocated %d", name, tableBytes, allocated)
		}
	}
}
