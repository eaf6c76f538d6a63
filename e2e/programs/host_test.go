package programs

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"axiomdb/e2e/harness"
	"axiomdb/internal/embedded"
)

func TestOtherProgramsReachAHostAtItsPort(t *testing.T) {
	t.Parallel()
	site := harness.StartSite(t)
	gateway := site.Gateway(t)
	gateway.Start(t)
	site.IssueURLsFor(gateway.DirectAddr, gateway.PooledAddr)
	control, worker := site.Control(t), site.Worker(t, "--host-address", "127.0.0.1:0")
	worker.Args = append(worker.Args, "--host-dir", worker.Path("servers"))
	harness.StartAll(t, control, worker)
	project := control.CreateProject(t, harness.JSON{"hosting": "dedicated", "sleep_after": "1s"})
	path := "/v1/branches/" + project.Main.ID
	awaitSleep := func() {
		t.Helper()
		awaitValue(t, "the server's state", "sleeping", func() string {
			var branch struct {
				State string `json:"server_state"`
			}
			control.Call(t, http.MethodGet, path, nil).Expect(t, http.StatusOK).Decode(t, &branch)
			return branch.State
		})
	}

	owner, pooled := harness.Connect(t, project.Main.DirectURL), harness.Connect(t, project.Main.DatabaseURL)
	harness.Exec(t, owner, "CREATE TABLE entries (id bigint)")
	harness.Exec(t, owner, "CREATE DATABASE shadow")
	sleep := pooled.PgConn().Exec(t.Context(), "SELECT pg_sleep(60)")
	awaitValue(t, "sleeping backends", 1, func() int {
		return harness.Value[int](t, owner, "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep'")
	})
	must(t, pooled.PgConn().CancelRequest(t.Context()))
	if _, err := sleep.ReadAll(); harness.SQLState(err) != "57014" {
		t.Errorf("the query ended with %v", err)
	}
	scratch := harness.ParseURL(t, project.Main.DirectURL)
	scratch.Path = "/shadow"
	harness.Psql(t, scratch.String(), "SELECT 1")
	must(t, owner.Close(t.Context()))

	awaitSleep()
	control.Call(t, http.MethodPost, path+"/query", harness.JSON{"role": "rw", "sql": "INSERT INTO entries VALUES (7)"}).Expect(t, http.StatusOK)

	awaitSleep()
	port := worker.WaitForRecord(t, "ready").Text("host")
	for mode, want := range map[string]string{"require": "certificate required", "disable": "connect to the gateway"} {
		if _, err := harness.TryConnect(t, fmt.Sprintf("postgresql://postgres@%s/postgres?sslmode=%s", port, mode)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("with sslmode=%s and no certificate, the host's port answers %v", mode, err)
		}
	}

	superuser := harness.Connect(t, site.Postgres.URL("postgres"))
	harness.Exec(t, superuser, "ALTER DATABASE "+embedded.CatalogDatabase+" ALLOW_CONNECTIONS false")
	harness.Exec(t, superuser, "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = $1", embedded.CatalogDatabase)
	if got := harness.Value[int](t, pooled, "SELECT sum(id)::int FROM entries"); got != 7 {
		t.Errorf("without the catalog, the client that stayed connected reads %d", got)
	}
	harness.Psql(t, project.Main.DirectURL, "SELECT 1")
	harness.Exec(t, superuser, "ALTER DATABASE "+embedded.CatalogDatabase+" ALLOW_CONNECTIONS true")
}
