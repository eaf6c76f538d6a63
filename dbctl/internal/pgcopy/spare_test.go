package pgcopy

import (
	"context"
	"crypto/rand"
	"fmt"
	"strings"
	"sync"
	"testing"

	"axiomdb/dbctl/internal/cluster"
	ct "axiomdb/dbctl/internal/cluster/clustertest"
	"axiomdb/internal/limits"
)

// spareWorthySchema has just enough tables, and a history.
var spareWorthySchema = fmt.Sprintf(`
	DO $$ BEGIN FOR i IN 2..%d LOOP EXECUTE format('CREATE TABLE t%%s (id int)', i); END LOOP; END $$;
	CREATE TABLE django_migrations (id serial, name text); INSERT INTO django_migrations (name) VALUES ('first');`, minSpareTables)

// policyWith gives every project the same limits, which are too wide for parallel tests to displace each other's spares.
func policyWith(change func(*limits.Values)) cluster.SparePolicy {
	return func(_ context.Context, projectIDs []string) (map[string]limits.Values, error) {
		values := limits.Defaults()
		values.MaxClusterSpares = 1000
		change(&values)
		byProject := map[string]limits.Values{}
		for _, id := range projectIDs {
			byProject[id] = values
		}
		return byProject, nil
	}
}

var widePolicy = policyWith(func(*limits.Values) {})

func newTarget(f *ct.Fixture) cluster.Database { return f.Branch(strings.ToLower(rand.Text()[:8])) }

// copyOf returns a new branch of source, its warnings, and its blueprint if there is one.
func copyOf(t *testing.T, f *ct.Fixture, source cluster.Database, copyTables ...string) (target cluster.Database, warnings []string, kept *Blueprint) {
	t.Helper()
	target = newTarget(f)
	result, err := Schema(t.Context(), f.Cluster, f.Cluster, Request{
		Project: f.Project, Source: source, Target: target, CopyTables: copyTables,
		Keep: func(b *Blueprint) { kept = b; t.Cleanup(b.Close) },
	})
	ct.Must(t, err)
	return target, result.Warnings, kept
}

func blueprintOf(t *testing.T, f *ct.Fixture, source cluster.Database) *Blueprint {
	t.Helper()
	_, _, b := copyOf(t, f, source)
	if b == nil {
		t.Fatal("the copy left no blueprint")
	}
	return b
}

// database is a row of pg_database. The oid tells a spare under any name.
type database struct {
	oid  uint32
	name string
}

const sparesOf = `FROM pg_database WHERE starts_with(datname, 'axiomdb_spare_' || $1)`

func spareOf(t *testing.T, source cluster.Database) (spare database) {
	t.Helper()
	conn := ct.Superuser(t, "postgres")
	defer cluster.Disconnect(t.Context(), conn)
	ct.Must(t, conn.QueryRow(t.Context(), `SELECT oid, datname `+sparesOf, source.BranchID).Scan(&spare.oid, &spare.name))
	return spare
}

func wantSpares(t *testing.T, source cluster.Database, count int) {
	t.Helper()
	conn := ct.Superuser(t, "postgres")
	defer cluster.Disconnect(t.Context(), conn)
	ct.Want(t, conn, count, `SELECT count(*) `+sparesOf, source.BranchID)
}

// newSpare adds sql to a schema that is worth a spare, and builds one of main.
func newSpare(t *testing.T, f *ct.Fixture, sql string) database {
	t.Helper()
	ct.Exec(t, f.Owner(f.Main), withRoles(f, spareWorthySchema+sql))
	ct.Must(t, blueprintOf(t, f, f.Main).Build(t.Context(), widePolicy))
	return spareOf(t, f.Main)
}

func (spare database) became(t *testing.T, branch cluster.Database) bool {
	t.Helper()
	conn := ct.Superuser(t, "postgres")
	defer cluster.Disconnect(t.Context(), conn)
	return ct.Value[uint32](t, conn, `SELECT oid FROM pg_database WHERE datname = $1`, branch.Name) == spare.oid
}

func TestSpareBecomesTheNextBranchOfAnUnchangedSource(t *testing.T) {
	ct.EachAdmin(t, func(t *testing.T, f *ct.Fixture) {
		spare := newSpare(t, f, `CREATE EXTENSION citext; CREATE PUBLICATION feed; REVOKE SELECT ON t2 FROM :ro;
			CREATE MATERIALIZED VIEW refreshed AS SELECT clock_timestamp() AS at`)
		owner := f.Owner(f.Main)
		ct.Exec(t, owner, `INSERT INTO t3 VALUES (1)`) // No copy takes this row.
		// An archive holds the second in which it was written.
		built := ct.Value[string](t, owner, `SELECT now()::text`)
		ct.Await(t, owner, `SELECT date_trunc('second', now()) > $1::text::timestamptz`, built)

		child, warnings, next := copyOf(t, f, f.Main)
		if !spare.became(t, child) || next == nil {
			t.Fatalf("the spare was not taken, or there is no blueprint for the next: %v", next)
		}
		wantWarnings(t, warnings, `publication "feed"`)
		ct.Exec(t, owner, `DROP PUBLICATION feed`)
		wantSameSchema(t, f.Main, child)
		ct.Want(t, f.ReadWrite(child), 2, `INSERT INTO django_migrations (name) VALUES ('second') RETURNING id`)
		ct.Want(t, f.ReadOnly(child), true, `SELECT at > $1::text::timestamptz AND NOT EXISTS (TABLE t3) FROM refreshed`, built)
		ct.Exec(t, f.Owner(child), `CREATE SCHEMA added; CREATE TABLE added.t (id int)`)
		ct.Exec(t, f.ReadWrite(child), `INSERT INTO added.t VALUES (1)`)
		ct.Want(t, owner, true, `SELECT count(DISTINCT (datdba, datacl::text, datallowconn, datconnlimit)::text) = 1
			FROM pg_database WHERE datname IN ($1, current_database())`, child.Name)
		wantSpares(t, f.Main, 0)
	})
}

func TestSpareIsPassedOverAfterAnyChange(t *testing.T) {
	ct.EachAdmin(t, func(t *testing.T, f *ct.Fixture) {
		spare := newSpare(t, f, `CREATE FUNCTION answer() RETURNS int LANGUAGE sql AS 'SELECT 1'; INSERT INTO t3 VALUES (1)`)
		owner := f.Owner(f.Main)
		for _, change := range []struct {
			sql, holds string
			copyTables []string
		}{
			{sql: `ALTER TABLE t2 ADD added int`, holds: `count(added) = 0 FROM t2`},
			{sql: `CREATE OR REPLACE FUNCTION answer() RETURNS int LANGUAGE sql AS 'SELECT 2'`, holds: `answer() = 2`},
			{sql: `REVOKE SELECT ON t2 FROM :ro`, holds: `NOT has_table_privilege(':ro', 't2', 'SELECT')`},
			{sql: `UPDATE django_migrations SET name = 'other'`, holds: `name = 'other' FROM django_migrations`},
			{sql: `SELECT nextval('django_migrations_id_seq')`, holds: `last_value = 2 FROM django_migrations_id_seq`},
			{sql: `CREATE EXTENSION citext`, holds: `'a'::citext = 'A'`},
			{copyTables: []string{"public.t3"}, holds: `count(*) = 1 FROM t3`},
			{holds: `count(*) = 0 FROM t3`},
		} {
			ct.Exec(t, owner, withRoles(f, change.sql))
			child, _, next := copyOf(t, f, f.Main, change.copyTables...)
			if spare.became(t, child) {
				t.Errorf("the spare was taken after %+v", change)
			}
			ct.Want(t, f.Owner(child), true, withRoles(f, "SELECT "+change.holds))
			ct.Must(t, next.Build(t.Context(), widePolicy))
			wantSpares(t, f.Main, 1)
			spare = spareOf(t, f.Main)
		}
	})
}

func TestSpareHasItsSourcesLocaleAndNoOther(t *testing.T) {
	f := ct.Parallel(t)
	source := newTarget(f)
	ct.Must(t, f.Cluster.Build(t.Context(), f.Project, source, func(b *cluster.Build) error {
		if err := b.Create(t.Context(), cluster.Locale{Encoding: "LATIN1", Collate: "C", CType: "C"}); err != nil {
			return err
		}
		return b.Admin().Exec(t.Context(), f.Project.OwnPublicSchemaSQL())
	}))
	ct.Exec(t, f.Owner(source), spareWorthySchema)
	b := blueprintOf(t, f, source)
	ct.Must(t, b.Build(t.Context(), widePolicy))
	spare := spareOf(t, source)
	child, _, _ := copyOf(t, f, source)
	if !spare.became(t, child) {
		t.Error("the spare was not taken")
	}
	ct.Want(t, f.Owner(child), "LATIN1", `SHOW server_encoding`)

	b.image.locale.Collate = "POSIX"
	if other, err := b.image.fingerprint(f.Project.Owner.Password); err != nil || other == b.Fingerprint {
		t.Errorf("another collation gives the fingerprint %s: %v", other, err)
	}
}

func TestSpareIsPassedOverWhenAMigrationCommitsDuringTheCopy(t *testing.T) {
	ct.EachAdmin(t, func(t *testing.T, f *ct.Fixture) {
		spare := newSpare(t, f, "")
		migration := f.Owner(f.Main)
		ct.Exec(t, migration, `BEGIN; ALTER TABLE t2 ADD added int; INSERT INTO django_migrations VALUES (0, 'second')`)
		c := patientCopier(f)
		wait := start(t.Context(), t, c)
		awaitCopyWaitingForLock(t, f.Main)
		ct.Exec(t, migration, `COMMIT`)

		ct.Must(t, wait())
		if spare.became(t, c.Target) {
			t.Error("the spare was taken")
		}
		wantSameSchema(t, f.Main, c.Target)
		ct.Want(t, f.ReadOnly(c.Target), 2, `SELECT count(*) FROM django_migrations`)
	})
}

func TestSpareBuiltAfterAMigrationFromAnEarlierCaptureIsPassedOver(t *testing.T) {
	f := ct.Parallel(t)
	ct.Exec(t, f.Owner(f.Main), spareWorthySchema)
	b := blueprintOf(t, f, f.Main)
	ct.Exec(t, f.Owner(f.Main), `ALTER TABLE t2 ADD added int`)
	ct.Must(t, b.Build(t.Context(), widePolicy))
	wantSpares(t, f.Main, 1)
	faithfulBranch(t, f)
}

func TestOneOfRacingCopiesGetsTheSpare(t *testing.T) {
	ct.EachAdmin(t, func(t *testing.T, f *ct.Fixture) {
		spare := newSpare(t, f, "")
		targets := []cluster.Database{newTarget(f), newTarget(f), newTarget(f)}
		var copies sync.WaitGroup
		for _, target := range targets {
			copies.Go(func() {
				if _, err := Schema(t.Context(), f.Cluster, f.Cluster, Request{Project: f.Project, Source: f.Main, Target: target}); err != nil {
					t.Error(err)
				}
			})
		}
		copies.Wait()
		takers := 0
		for _, target := range targets {
			wantSameSchema(t, f.Main, target)
			if spare.became(t, target) {
				takers++
			}
		}
		if takers != 1 {
			t.Errorf("%d copies took the spare", takers)
		}
	})
}

func TestSourceThatIsUnfitLeavesNoBlueprint(t *testing.T) {
	t.Parallel()
	for name, sql := range map[string]string{
		"few tables":       `DROP TABLE t2`,
		"many rows":        fmt.Sprintf(`INSERT INTO django_migrations (name) VALUES (repeat('x', %d))`, maxSpareRowBytes),
		"unlogged history": `ALTER TABLE django_migrations SET UNLOGGED`,
		"an outsider":      `GRANT SELECT ON t2 TO :outsider`,
	} {
		t.Run(name, func(t *testing.T) {
			f := ct.Parallel(t)
			if strings.Contains(sql, ":outsider") {
				sql = strings.ReplaceAll(sql, ":outsider", ct.New(t, f.Cluster).Project.ReadOnly.Name)
			}
			ct.Exec(t, f.Owner(f.Main), spareWorthySchema+sql)
			if _, _, b := copyOf(t, f, f.Main); b != nil {
				t.Error("there is a blueprint")
			}
		})
	}
}

func TestSpareThatTurnsOutLargeIsNotKept(t *testing.T) {
	f := ct.Parallel(t)
	ct.Exec(t, f.Owner(f.Main), spareWorthySchema+fmt.Sprintf(`
		ALTER TABLE django_migrations ADD ballast text GENERATED ALWAYS AS (repeat(repeat('x', 1024), %d)) STORED;
		ALTER TABLE django_migrations ALTER ballast SET STORAGE EXTERNAL;
		TRUNCATE django_migrations; INSERT INTO django_migrations (name) VALUES ('one')`, cluster.MaxSpareBytes>>10))
	err := blueprintOf(t, f, f.Main).Build(t.Context(), policyWith(func(*limits.Values) {}))
	if err == nil || !strings.Contains(err.Error(), "a spare may take 128") {
		t.Errorf("got %v", err)
	}
	wantSpares(t, f.Main, 0)
}
