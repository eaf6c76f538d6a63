package pgcopy

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"testing"
	"time"

	"axiomdb/dbctl/internal/cluster"
	ct "axiomdb/dbctl/internal/cluster/clustertest"
)

// start runs a copy in the background. The returned function waits for its end.
func start(ctx context.Context, t *testing.T, c copier) func() error {
	return background(t, func() error {
		_, err := c.copySchema(ctx)
		return err
	})
}

func background(t *testing.T, work func() error) func() error {
	done := make(chan error, 1)
	go func() { done <- work() }()
	wait := sync.OnceValue(func() error { return <-done })
	t.Cleanup(func() { _ = wait() })
	return wait
}

func patientCopier(f *ct.Fixture) copier {
	return copier{from: f.Cluster, to: f.Cluster, Request: request(f), lockWait: time.Minute, attempts: 4}
}

func awaitCopyWaitingForLock(t *testing.T, source cluster.Database) {
	t.Helper()
	ct.Await(t, ct.Superuser(t, "postgres"),
		`SELECT count(*) > 0 FROM pg_stat_activity WHERE datname = $1 AND application_name LIKE 'axiomdb%' AND wait_event_type = 'Lock'`, source.Name)
}

func wantNothingLeft(t *testing.T, req Request) {
	t.Helper()
	ct.WantNoTrace(t, req.Target)
	ct.Await(t, ct.Superuser(t, "postgres"),
		`SELECT count(*) = 0 FROM pg_stat_activity WHERE datname = $1 AND application_name LIKE 'axiomdb%'`, req.Source.Name)
}

func TestCopyDuringAnOpenMigrationSeesAllOfIt(t *testing.T) {
	ct.EachAdmin(t, func(t *testing.T, f *ct.Fixture) {
		migration := f.Owner(f.Main)
		ct.Exec(t, migration, `CREATE TABLE schema_migrations (version int); INSERT INTO schema_migrations VALUES (1), (2)`)
		ct.Exec(t, migration, `BEGIN; ALTER TABLE schema_migrations ALTER version TYPE bigint; CREATE TABLE added (); INSERT INTO schema_migrations VALUES (3)`)
		c := patientCopier(f)
		wait := start(t.Context(), t, c)
		awaitCopyWaitingForLock(t, f.Main)
		ct.Exec(t, migration, `COMMIT`)

		ct.Must(t, wait())
		wantSameSchema(t, f.Main, c.Target)
		ct.Want(t, f.ReadOnly(c.Target), 3, `SELECT count(*) FROM schema_migrations`)
	})
}

func TestHistoryAndSchemaComeFromOneMoment(t *testing.T) {
	f := ct.Parallel(t)
	stall, migration := f.Owner(f.Main), f.Owner(f.Main)
	ct.Exec(t, migration, `CREATE TABLE schema_migrations (version int); CREATE VIEW v AS SELECT 1`)
	ct.Exec(t, stall, `BEGIN; DROP VIEW v`) // Only pg_dump waits for a view, so the snapshot is taken by then.
	c := patientCopier(f)
	wait := start(t.Context(), t, c)
	awaitCopyWaitingForLock(t, f.Main)
	ct.Exec(t, migration, `CREATE TABLE late (); INSERT INTO schema_migrations VALUES (1)`)
	ct.Exec(t, stall, `ROLLBACK`)

	ct.Must(t, wait())
	ct.Want(t, f.ReadOnly(c.Target), true, `SELECT to_regclass('late') IS NULL AND NOT EXISTS (TABLE schema_migrations)`)
}

func TestCopyStartsOverWhenAViewIsDroppedUnderIt(t *testing.T) {
	f := ct.Parallel(t)
	migration := f.Owner(f.Main)
	ct.Exec(t, migration, `CREATE VIEW v AS SELECT 1`)
	ct.Exec(t, migration, `BEGIN; DROP VIEW v`)
	c := patientCopier(f)
	wait := start(t.Context(), t, c)
	awaitCopyWaitingForLock(t, f.Main)
	ct.Exec(t, migration, `COMMIT`)

	ct.Must(t, wait())
	wantSameSchema(t, f.Main, c.Target)
}

func TestWaitForALockIsBounded(t *testing.T) {
	t.Parallel()
	for name, sql := range map[string]string{"table": `ALTER TABLE t ADD a int`, "view": `DROP VIEW v`} {
		t.Run(name, func(t *testing.T) {
			f := ct.Parallel(t)
			migration := f.Owner(f.Main)
			ct.Exec(t, migration, `CREATE TABLE t (); CREATE VIEW v AS SELECT 1`)
			ct.Exec(t, migration, "BEGIN;"+sql)
			c := patientCopier(f)
			c.lockWait = 500 * time.Millisecond
			if _, err := c.copySchema(t.Context()); !errors.Is(err, ErrSourceBusy) {
				t.Errorf("got %v, want ErrSourceBusy", err)
			}
			wantNothingLeft(t, c.Request)
			ct.Exec(t, migration, `COMMIT`)
		})
	}
}

func TestCopyGivesWayToTheSourcesSessions(t *testing.T) {
	t.Parallel()
	for attempts, want := range map[int]error{1: ErrSourceBusy, 4: nil} {
		t.Run(fmt.Sprint(attempts, " attempts"), func(t *testing.T) {
			ct.EachAdmin(t, func(t *testing.T, f *ct.Fixture) {
				stall, migration := f.Owner(f.Main), f.Owner(f.Main)
				ct.Exec(t, migration, `CREATE TABLE t (); CREATE VIEW v AS SELECT 1`)
				ct.Exec(t, stall, `BEGIN; DROP VIEW v`) // pg_dump waits for the view with the table locked.
				c := patientCopier(f)
				c.attempts = attempts
				wait := start(t.Context(), t, c)
				awaitCopyWaitingForLock(t, f.Main)
				ct.Exec(t, migration, `SET lock_timeout = '30s'; ALTER TABLE t ADD added int`)
				ct.Exec(t, stall, `ROLLBACK`)

				if err := wait(); !errors.Is(err, want) {
					t.Fatalf("got %v, want %v", err, want)
				}
				if want == nil {
					wantSameSchema(t, f.Main, c.Target)
				} else {
					wantNothingLeft(t, c.Request)
				}
			})
		})
	}
}

func TestEndOfTheContextLeavesNothing(t *testing.T) {
	t.Parallel()
	const endless = `CREATE FUNCTION endless() RETURNS bool IMMUTABLE LANGUAGE plpgsql AS $$
		BEGIN IF current_database() LIKE 'axiomdb_build%' THEN PERFORM pg_sleep(600); END IF; RETURN true; END $$;`
	for stage, sql := range map[string]string{
		"lock":    `CREATE TABLE t (); COMMIT; BEGIN; LOCK t`,
		"dump":    `CREATE VIEW v AS SELECT 1; COMMIT; BEGIN; DROP VIEW v`,
		"rows":    endless + `CREATE TABLE schema_migrations (v int CHECK (endless())); INSERT INTO schema_migrations VALUES (1)`,
		"restore": endless + `CREATE TABLE t (v int); CREATE INDEX ON t (v) WHERE endless()`,
		"refresh": endless + `CREATE MATERIALIZED VIEW m AS SELECT endless()`,
	} {
		t.Run(stage, func(t *testing.T) {
			t.Parallel()
			f := ct.New(t, ct.Open(t, ct.AdminURL(t, "CREATEDB CREATEROLE")))
			ct.Exec(t, f.Owner(f.Main), sql)
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			c := patientCopier(f)
			wait := start(ctx, t, c)
			ct.Await(t, ct.Superuser(t, "postgres"),
				`SELECT count(*) > 0 FROM pg_stat_activity WHERE datname = $1 AND wait_event_type = 'Lock' OR usename = $2 AND wait_event = 'PgSleep'`,
				f.Main.Name, f.Project.Owner.Name)
			cancel()
			if err := wait(); !errors.Is(err, context.Canceled) {
				t.Errorf("got %v, want context.Canceled", err)
			}
			wantNothingLeft(t, c.Request)
		})
	}
}

func TestCopyThatLacksATableIsNotPublished(t *testing.T) {
	f := ct.Parallel(t)
	// pg_dump leaves a member of an extension to the extension's script, which knows nothing of this one.
	ct.Exec(t, f.Owner(f.Main), `CREATE EXTENSION citext; CREATE TABLE kept (); CREATE TABLE lost (); ALTER EXTENSION citext ADD TABLE lost`)
	req := request(f)
	_, err := Schema(t.Context(), f.Cluster, f.Cluster, req)
	if !errors.Is(err, ErrMismatch) {
		t.Errorf("got %v, want ErrMismatch", err)
	}
	wantError(t, err, `tables in schema "public": 2 in the source, 1 in the copy`)
	wantNothingLeft(t, req)
}

func TestFailedRestoreSaysWhyAndCanBeRepeated(t *testing.T) {
	f := ct.Parallel(t)
	superuser := ct.Superuser(t, f.Main.Name)
	ct.Exec(t, superuser, `CREATE FUNCTION native(int) RETURNS int LANGUAGE internal AS 'int4abs'`)
	req := request(f)
	_, err := Schema(t.Context(), f.Cluster, f.Cluster, req)
	wantError(t, err, "permission denied for language internal")
	wantNothingLeft(t, req)

	ct.Exec(t, superuser, `DROP FUNCTION native`)
	_, err = Schema(t.Context(), f.Cluster, f.Cluster, req)
	ct.Must(t, err)
}

func TestRepeatedCopyKeepsTheBranchAndItsWarnings(t *testing.T) {
	f := ct.Parallel(t)
	ct.Exec(t, f.Owner(f.Main), `CREATE TABLE t (a int); CREATE PUBLICATION feed`)
	req := request(f)
	for i := range 2 {
		result, err := Schema(t.Context(), f.Cluster, f.Cluster, req)
		ct.Must(t, err)
		wantWarnings(t, result.Warnings, `publication "feed"`)
		ct.Exec(t, f.ReadWrite(req.Target), `INSERT INTO t VALUES (1)`)
		ct.Want(t, f.ReadOnly(req.Target), i+1, `SELECT count(*) FROM t`)
	}
	ct.Must(t, f.Cluster.DropDatabase(t.Context(), f.Main))
	_, err := Schema(t.Context(), f.Cluster, f.Cluster, req)
	ct.Must(t, err)
}

func TestSourceIsNeverTakenByNameAlone(t *testing.T) {
	f := ct.Parallel(t)
	req := request(f)
	req.Source.BranchID = "br_another"
	if _, err := Schema(t.Context(), f.Cluster, f.Cluster, req); !errors.Is(err, cluster.ErrNoDatabase) {
		t.Errorf("got %v, want ErrNoDatabase", err)
	}
	wantNothingLeft(t, req)
}

func TestThousandsOfPartitionsAreCopied(t *testing.T) {
	f := ct.Parallel(t)
	ct.Exec(t, f.Owner(f.Main), `CREATE TABLE t (a int) PARTITION BY LIST (a)`)
	ct.Exec(t, f.Owner(f.Main), `DO $$ BEGIN FOR i IN 1..2000 LOOP
		EXECUTE format('CREATE TABLE t%s PARTITION OF t FOR VALUES IN (%1$s)', i); COMMIT; END LOOP; END $$`)
	child, _ := branch(t, f)
	ct.Want(t, f.ReadOnly(child), 2000, `SELECT count(*) FROM pg_inherits`)
}
