package pgcopy

import (
	"context"
	"errors"
	"sync"
	"testing"

	"axiomdb/dbctl/internal/cluster"
	ct "axiomdb/dbctl/internal/cluster/clustertest"
	"axiomdb/internal/limits"
	"axiomdb/internal/pg/pgtest"
)

// eachAdminAlone is for tests that prune or hold up the whole cluster's spares. They end before any parallel test goes on.
func eachAdminAlone(t *testing.T, test func(*testing.T, *ct.Fixture)) {
	t.Run("superuser", func(t *testing.T) { test(t, ct.New(t, ct.Open(t, pgtest.URL("postgres")))) })
	t.Run("limited admin", func(t *testing.T) { test(t, ct.New(t, ct.Open(t, ct.AdminURL(t, "CREATEDB CREATEROLE")))) })
}

// holdSpare returns once a spare of main is half restored, where it stays. wait returns the build's error.
func holdSpare(ctx context.Context, t *testing.T, f *ct.Fixture) (wait func() error) {
	t.Helper()
	ct.Exec(t, f.Owner(f.Main), spareWorthySchema+`
		CREATE FUNCTION endless() RETURNS bool LANGUAGE plpgsql AS $$
		BEGIN IF current_database() LIKE 'axiomdb_spare%' THEN PERFORM pg_sleep(600); END IF; RETURN true; END $$;
		ALTER TABLE django_migrations ADD CHECK (endless())`)
	b := blueprintOf(t, f, f.Main)
	done := make(chan error, 1)
	go func() { done <- b.Build(ctx, widePolicy) }()
	wait = sync.OnceValue(func() error { return <-done })
	t.Cleanup(func() { _ = wait() })
	ct.Await(t, ct.Superuser(t, "postgres"),
		`SELECT count(*) > 0 FROM pg_stat_activity WHERE usename = $1 AND wait_event = 'PgSleep'`, f.Project.Owner.Name)
	return wait
}

// prune waits for the last builder's backend to let go of its lock.
func prune(t *testing.T, f *ct.Fixture, policy cluster.SparePolicy) {
	t.Helper()
	ct.Await(t, ct.Superuser(t, "postgres"), `SELECT count(*) = 0 FROM pg_locks WHERE locktype = 'advisory'`)
	ct.Must(t, f.Cluster.PruneSpares(t.Context(), policy))
}

func TestSpareIsClosedToTenantsAndNotTheirs(t *testing.T) {
	ct.EachAdmin(t, func(t *testing.T, f *ct.Fixture) {
		spare, owner := newSpare(t, f, ""), f.Owner(f.Main)
		for _, role := range []cluster.Role{f.Project.Owner, f.Project.ReadWrite, f.Project.ReadOnly} {
			if _, err := ct.Dial(t.Context(), role, spare.name); !cluster.HasCode(err, "55000") {
				t.Errorf("%s logs in with %v, want a database that takes no connections", role.Name, err)
			}
			ct.Want(t, owner, false, `SELECT has_database_privilege($1, $2, 'CONNECT, CREATE, TEMP')`, role.Name, spare.name)
		}
		name := cluster.Quote(spare.name)
		for _, sql := range []string{"CREATE DATABASE mine TEMPLATE " + name, "DROP DATABASE " + name, "COMMENT ON DATABASE " + name + " IS ''"} {
			ct.Refused(t, owner, sql)
		}
		surveys, err := f.Cluster.Survey(t.Context(), []cluster.Project{f.Project}, map[string][]string{f.Project.ID: {f.Main.BranchID}})
		ct.Must(t, err)
		if s := surveys[f.Project.ID]; len(s.Scratch) != 0 || len(s.Branches) != 1 {
			t.Errorf("the survey, which the quota follows, is %+v", s)
		}
	})
}

func TestSpareThatWentAfterItWasFoundIsNotTaken(t *testing.T) {
	t.Parallel()
	for name, lose := range map[string]func(t *testing.T, f *ct.Fixture, spare string){
		"dropped": func(t *testing.T, _ *ct.Fixture, spare string) {
			ct.Exec(t, ct.Superuser(t, "postgres"), "DROP DATABASE "+cluster.Quote(spare))
		},
		"half dropped": func(t *testing.T, _ *ct.Fixture, spare string) {
			ct.Exec(t, ct.Superuser(t, "postgres"), "UPDATE pg_database SET datconnlimit = -2 WHERE datname = "+cluster.Literal(spare))
		},
		"locked": func(t *testing.T, _ *ct.Fixture, spare string) {
			ct.Exec(t, ct.Superuser(t, "postgres"), "BEGIN; COMMENT ON DATABASE "+cluster.Quote(spare)+" IS ''")
		},
		"its name is a tenant's": func(t *testing.T, f *ct.Fixture, spare string) {
			ct.Exec(t, ct.Superuser(t, "postgres"), "DROP DATABASE "+cluster.Quote(spare))
			ct.Exec(t, f.Owner(f.Main), "CREATE DATABASE "+cluster.Quote(spare)+" TEMPLATE template0")
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := ct.Parallel(t)
			name := newSpare(t, f, "").name
			spare, _, err := f.Cluster.FindSpare(t.Context(), f.Main)
			ct.Must(t, err)
			lose(t, f, name)
			ct.Must(t, f.Cluster.Build(t.Context(), f.Project, newTarget(f), func(b *cluster.Build) error {
				if taken, err := b.Take(t.Context(), spare); err != nil || taken {
					t.Fatalf("taken: %t, %v", taken, err)
				}
				return b.Create(t.Context(), cluster.Locale{})
			}))
		})
	}
}

func TestSpareGoesWithItsSource(t *testing.T) {
	ct.EachAdmin(t, func(t *testing.T, f *ct.Fixture) {
		newSpare(t, f, "")
		late := blueprintOf(t, f, f.Main)
		ct.Must(t, late.Build(t.Context(), widePolicy))
		ct.Must(t, f.Cluster.DropDatabase(t.Context(), f.Main))
		ct.WantNoTrace(t, f.Main)
		ct.Must(t, late.Build(t.Context(), widePolicy))
		ct.WantNoTrace(t, f.Main)
	})
}

func TestTenantsLockDoesNotKeepASpare(t *testing.T) {
	ct.EachAdmin(t, func(t *testing.T, f *ct.Fixture) {
		spare, other := newSpare(t, f, ""), ct.New(t, f.Cluster)
		ct.Exec(t, other.Owner(other.Main), "BEGIN; ALTER ROLE CURRENT_USER IN DATABASE "+cluster.Quote(spare.name)+" SET work_mem = '8MB'")
		if spare.became(t, faithfulBranch(t, f)) {
			t.Error("the spare was taken, so the session holds no lock on it")
		}
		ct.Must(t, f.Cluster.DropDatabase(t.Context(), f.Main))
		ct.WantNoTrace(t, f.Main)
	})
}

func TestUnfinishedSpareHoldsUpNoWorkAndIsNeverTaken(t *testing.T) {
	eachAdminAlone(t, func(t *testing.T, f *ct.Fixture) {
		wait := holdSpare(t.Context(), t, f)
		ct.Exec(t, f.Owner(f.Main), `BEGIN; LOCK t2, django_migrations NOWAIT; COMMIT`)
		if spareOf(t, f.Main).became(t, faithfulBranch(t, f)) {
			t.Error("the unfinished spare was taken")
		}
		ct.Must(t, f.Cluster.PruneSpares(t.Context(), widePolicy))
		wantSpares(t, f.Main, 1)

		ct.Must(t, f.Cluster.DropDatabase(t.Context(), f.Main))
		if wait() == nil {
			t.Error("the build outlived its source")
		}
		ct.WantNoTrace(t, f.Main)
	})
}

func TestWhatACrashLeavesOfASpareIsDropped(t *testing.T) {
	eachAdminAlone(t, func(t *testing.T, f *ct.Fixture) {
		ctx, crash := context.WithCancel(t.Context())
		defer crash()
		wait := holdSpare(ctx, t, f)
		crash()
		if err := wait(); !errors.Is(err, context.Canceled) {
			t.Errorf("got %v, want context.Canceled", err)
		}
		prune(t, f, widePolicy)
		wantSpares(t, f.Main, 0)

		ct.Exec(t, f.Owner(f.Main), `DROP FUNCTION endless CASCADE`)
		b, superuser := blueprintOf(t, f, f.Main), ct.Superuser(t, "postgres")
		for step, leave := range map[string]func(spare string) string{
			"closed but not marked": func(spare string) string { return "COMMENT ON DATABASE " + cluster.Quote(spare) + " IS NULL" },
			"half dropped": func(spare string) string {
				return "UPDATE pg_database SET datconnlimit = -2 WHERE datname = " + cluster.Literal(spare)
			},
		} {
			ct.Must(t, b.Build(t.Context(), widePolicy))
			ct.Exec(t, superuser, leave(spareOf(t, f.Main).name))
			if _, found, err := f.Cluster.FindSpare(t.Context(), f.Main); err != nil || found {
				t.Errorf("%s: found %t, %v", step, found, err)
			}
			prune(t, f, widePolicy)
			wantSpares(t, f.Main, 0)
		}

		// Taken, but not published.
		ct.Must(t, b.Build(t.Context(), widePolicy))
		target := newTarget(f)
		ct.Exec(t, superuser, "ALTER DATABASE "+cluster.Quote(spareOf(t, f.Main).name)+" RENAME TO "+cluster.Quote("axiomdb_build_"+target.BranchID+"-left"))
		_, err := Schema(t.Context(), f.Cluster, f.Cluster, Request{Project: f.Project, Source: f.Main, Target: target})
		ct.Must(t, err)
		ct.Want(t, superuser, 0, `SELECT count(*) FROM pg_database WHERE strpos(datname, $1) > 0`, target.BranchID)

		// The source was dropped, and its spare was to be next.
		ct.Must(t, b.Build(t.Context(), widePolicy))
		ct.Exec(t, superuser, "DROP DATABASE "+cluster.Quote(f.Main.Name)+" WITH (FORCE)")
		prune(t, f, widePolicy)
		wantSpares(t, f.Main, 0)
	})
}

func TestSparesKeepWithinTheirLimits(t *testing.T) {
	eachAdminAlone(t, func(t *testing.T, f *ct.Fixture) {
		other := ct.New(t, f.Cluster)
		ct.Exec(t, f.Owner(f.Main), spareWorthySchema)
		ct.Exec(t, other.Owner(other.Main), spareWorthySchema)
		child, _, ofMain := copyOf(t, f, f.Main)
		ofChild, ofOther := blueprintOf(t, f, child), blueprintOf(t, other, other.Main)
		most := func(inProject, inCluster int) cluster.SparePolicy {
			return policyWith(func(v *limits.Values) { v.MaxSpares, v.MaxClusterSpares = inProject, inCluster })
		}
		want := func(ofMain, ofChild, ofOther int) {
			t.Helper()
			wantSpares(t, f.Main, ofMain)
			wantSpares(t, child, ofChild)
			wantSpares(t, other.Main, ofOther)
		}

		ct.Must(t, errors.Join(ofMain.Build(t.Context(), most(0, 9)), ofMain.Build(t.Context(), most(9, 0))))
		want(0, 0, 0)
		for _, b := range []*Blueprint{ofOther, ofMain, ofChild} {
			ct.Must(t, b.Build(t.Context(), most(1, 9)))
		}
		want(0, 1, 1)
		ct.Must(t, ofMain.Build(t.Context(), most(9, 2)))
		want(1, 1, 0)
		prune(t, f, most(9, 9))
		want(1, 1, 0)
		prune(t, f, most(1, 9))
		want(1, 0, 0)
		prune(t, f, policyWith(func(v *limits.Values) { v.SpareRetentionMinutes = 0 }))
		want(0, 0, 0)

		var workers sync.WaitGroup
		for _, b := range []*Blueprint{ofOther, ofMain, ofChild} {
			workers.Go(func() {
				if err := b.Build(t.Context(), most(9, 2)); err != nil {
					t.Error(err)
				}
			})
		}
		workers.Wait()
		ct.Want(t, ct.Superuser(t, "postgres"), 2, `SELECT count(*) `+sparesOf, "")
	})
}
