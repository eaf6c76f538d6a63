package cluster_test

import (
	"context"
	"errors"
	"slices"
	"testing"

	"axiomdb/dbctl/internal/cluster"
	ct "axiomdb/dbctl/internal/cluster/clustertest"
	"axiomdb/internal/names"
)

func replaceWithEmpty(ctx context.Context, f *ct.Fixture, d cluster.Database, jobID string) error {
	return f.Cluster.Replace(ctx, f.Project, d, jobID, func(b *cluster.Build) error { return b.Create(ctx, cluster.Locale{}) })
}

func isRetired(t *testing.T, f *ct.Fixture, jobID string) bool {
	t.Helper()
	all, err := f.Cluster.ListRetired(t.Context())
	ct.Must(t, err)
	return slices.ContainsFunc(all, func(r cluster.Retired) bool { return r.JobID == jobID })
}

func TestRetiredDatabaseIsClosedAndGoesOnlyWhenDroppedOrWithItsProject(t *testing.T) {
	ct.EachAdmin(t, func(t *testing.T, f *ct.Fixture) {
		first, second := names.JobID.New(), names.JobID.New()
		other := f.Branch("other")
		ct.Must(t, f.Cluster.CreateEmptyDatabase(t.Context(), f.Project, other))
		// This lock on the database would keep the swap, and every login behind it, waiting.
		ct.Exec(t, f.Owner(other), `BEGIN; ALTER ROLE CURRENT_USER IN DATABASE `+f.Main.Name+` SET work_mem = '5MB'`)
		ct.Must(t, replaceWithEmpty(t.Context(), f, f.Main, first))
		ct.Must(t, replaceWithEmpty(t.Context(), f, f.Main, second))
		retired, found, err := f.Cluster.FindRetired(t.Context(), f.Main, first)
		if want := (cluster.Retired{JobID: first, BranchID: f.Main.BranchID, ProjectID: f.Project.ID}); err != nil || !found || retired != want {
			t.Fatalf("got %+v, %t, %v", retired, found, err)
		}
		at, err := f.Cluster.Locate(t.Context(), retired)
		ct.Must(t, err)
		if _, err := ct.Dial(t.Context(), f.Project.Owner, at.Name); !cluster.HasCode(err, "42501") {
			t.Errorf("the owner's login to the retired database gave %v, want permission denied", err)
		}

		ct.Must(t, f.Cluster.DropDatabase(t.Context(), f.Main))
		for range 2 {
			ct.Must(t, f.Cluster.DropRetired(t.Context(), second))
		}
		if !isRetired(t, f, first) || isRetired(t, f, second) {
			t.Error("want the first to outlive its branch, and the second gone")
		}
		if err := replaceWithEmpty(t.Context(), f, f.Main, second); !errors.Is(err, cluster.ErrNoDatabase) {
			t.Errorf("replacing a dropped branch gave %v, want ErrNoDatabase", err)
		}
		ct.Must(t, f.Cluster.DropDatabase(t.Context(), other))
		ct.Must(t, f.Cluster.DropRoles(t.Context(), f.Project))
		if isRetired(t, f, first) {
			t.Error("a retired database outlived its project")
		}
	})
}

func TestSwapThatDiesHalfwayLeavesTheOldDatabaseOpen(t *testing.T) {
	t.Parallel()
	f := ct.New(t, ct.Open(t, ct.AdminURL(t, "CREATEDB CREATEROLE")))
	ct.Exec(t, f.Owner(f.Main), `CREATE TABLE old ()`)
	jobID, watcher := names.JobID.New(), ct.Superuser(t, "postgres")
	filled, resume, done := make(chan struct{}), make(chan struct{}), make(chan error, 1)
	go func() {
		done <- f.Cluster.Replace(t.Context(), f.Project, f.Main, jobID, func(b *cluster.Build) error {
			err := b.Create(t.Context(), cluster.Locale{})
			close(filled)
			<-resume
			return err
		})
	}()
	<-filled
	// This admin may not end a superuser's session, so the swap stops between its two renames.
	build := ct.Value[string](t, watcher, `SELECT datname FROM pg_database WHERE strpos(datname, $1) > 0`, f.Main.BranchID)
	obstacle := ct.Superuser(t, build)
	close(resume)
	const swapper = `FROM pg_locks JOIN pg_database d ON d.oid = objid WHERE datname = $1 AND mode = 'AccessExclusiveLock'`
	ct.Await(t, watcher, `SELECT count(*) > 0 `+swapper, build)
	ct.Want(t, watcher, true, `SELECT pg_terminate_backend(pid, 60000) `+swapper, build)
	ct.Leave(t, obstacle)

	if err := <-done; err == nil || isRetired(t, f, jobID) {
		t.Errorf("got %v, want an error and no retired database", err)
	}
	ct.Exec(t, f.ReadOnly(f.Main), `TABLE old`)
	ct.Want(t, watcher, 0, `SELECT count(*) FROM pg_database WHERE datname = $1`, build)
}
