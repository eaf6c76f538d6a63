package e2e

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"

	"axiomdb/e2e/harness"
	"axiomdb/internal/embedded"
)

var poolModes = []string{"session", "transaction"}

// insertNumbers reconnects after each failure, and never sends a number twice.
func insertNumbers(ctx context.Context, url string, next *atomic.Int64, acknowledge func(int64)) {
	for ctx.Err() == nil {
		conn, err := pgx.Connect(ctx, url)
		for err == nil {
			n := next.Add(1)
			if _, err = conn.Exec(ctx, "INSERT INTO t VALUES ($1)", n); err == nil {
				acknowledge(n)
			}
		}
		if conn != nil {
			_ = conn.Close(ctx)
		}
	}
}

func TestServiceIsBackAsSoonAsPostgresIs(t *testing.T) {
	t.Parallel()
	server := harness.Start(t)
	type victim struct {
		mode string
		main harness.Branch
	}
	var victims []victim // All are made first, since a kill of the cluster takes the catalog too.
	for _, layout := range []harness.Layout{harness.AllDedicated, harness.AllShared} {
		for _, mode := range poolModes {
			victims = append(victims, victim{mode, server.CreateProject(t, layout.With(harness.JSON{"pool_mode": mode, "pool_size": 5})).Main})
		}
	}
	for _, v := range victims {
		mode, main, dir := v.mode, v.main, server.ServerDir(t, v.main)
		harness.Psql(t, main.DirectURL, "CREATE TABLE t (n bigint)")
		resting := harness.Connect(t, main.ReadonlyURL)
		harness.Exec(t, resting, "SET work_mem = '5MB'")

		var next, acknowledged atomic.Int64
		ctx, stop := context.WithTimeout(t.Context(), harness.Timeout)
		var writers sync.WaitGroup
		for range 3 {
			writers.Go(func() { insertNumbers(ctx, main.DatabaseURL, &next, func(int64) { acknowledged.Add(1) }) })
		}
		awaitProgress := func() {
			goal := acknowledged.Load() + 20
			harness.Eventually(t, func() error {
				if acknowledged.Load() < goal {
					return errors.New("the writers make no progress")
				}
				return nil
			})
		}
		awaitProgress()
		old := harness.PostmasterIn(t, dir)
		if err := syscall.Kill(old, syscall.SIGKILL); err != nil {
			t.Fatal(err)
		}
		harness.Eventually(t, func() error {
			_, err := harness.TryConnect(t, server.SuperuserURLOn(t, main))
			if err == nil && harness.PostmasterIn(t, dir) == old {
				return errors.New("the old server still answers")
			}
			return err
		})

		// The very first try must work: no failure is remembered, and no dead backend is left.
		harness.Psql(t, main.DatabaseURL, "SELECT 1")
		awaitProgress()
		stop()
		writers.Wait()
		check := harness.Connect(t, main.DirectURL)
		if !harness.Value[bool](t, check, "SELECT count(*) = count(DISTINCT n) AND count(*) >= $1 FROM t", acknowledged.Load()) {
			t.Errorf("%s: a statement was repeated or lost", mode)
		}
		if mode == "transaction" && harness.Value[string](t, resting, "SHOW work_mem") != "5MB" {
			t.Error("a client between transactions lost its setting")
		}
	}
}

func TestRecreatedBranchHasNothingOfTheOldOne(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	for _, mode := range poolModes {
		project := server.CreateProject(t, harness.JSON{"pool_mode": mode})
		old := server.CreateBranch(t, project, "again")
		harness.Psql(t, old.DirectURL, "CREATE TABLE t (n int)")
		open := harness.Connect(t, old.DatabaseURL)
		harness.Exec(t, open, "SELECT FROM t")

		server.Call(t, http.MethodDelete, "/v1/branches/"+old.ID, nil).Expect(t, http.StatusOK)
		expectLogin(t, "a deleted branch", old.DatabaseURL, "28P01")
		fresh := server.CreateBranch(t, project, "again")
		if got := harness.Psql(t, fresh.DatabaseURL, "SELECT to_regclass('t') IS NULL"); got != "t" {
			t.Errorf("%s: the new branch has the old table", mode)
		}
		expectLogin(t, "the old password", old.DatabaseURL, "28P01")
		if _, err := open.Exec(t.Context(), "SELECT 1"); err == nil {
			t.Errorf("%s: a connection to the old branch reached the new one", mode)
		}
	}
}

func TestLoginsAndQueriesGoOnWithoutTheCatalog(t *testing.T) {
	t.Parallel()
	server := harness.Start(t)
	main := server.CreateProject(t, harness.AllShared.With(harness.JSON{"pool_mode": "transaction"})).Main
	sleeper := sleepyProject(t, server).Main
	open := harness.Connect(t, main.DatabaseURL)
	harness.Psql(t, main.DirectURL, "SELECT 1")

	server.AwaitServerState(t, sleeper, "sleeping")

	admin := server.Superuser(t, "postgres")
	harness.Exec(t, admin, "ALTER DATABASE "+embedded.CatalogDatabase+" ALLOW_CONNECTIONS false")
	harness.Exec(t, admin, "SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity WHERE datname = $1", embedded.CatalogDatabase)
	server.Call(t, http.MethodGet, "/v1/projects", nil).Expect(t, http.StatusServiceUnavailable)

	harness.Exec(t, open, "SELECT 1")
	for _, url := range []string{main.DirectURL, main.DatabaseURL, main.ReadonlyURL, sleeper.DatabaseURL} {
		expectLogin(t, "a right password", url, "")
		expectLogin(t, "a wrong password", harness.WithParams(t, url, "password=wrong"), "28P01")
	}
	harness.Exec(t, admin, "ALTER DATABASE "+embedded.CatalogDatabase+" ALLOW_CONNECTIONS true")
}
