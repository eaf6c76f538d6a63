package programs

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"axiomdb/e2e/harness"
)

const soakRounds = 10

// TestSoak churns connections, branches and projects in rounds, and reads each program's use of resources at rest between
// them. Without AXIOMDB_SOAK, a duration, it plays one short round, which shows failures and leftover series but no trend.
func TestSoak(t *testing.T) {
	t.Parallel()
	length, err := time.ParseDuration(cmp.Or(os.Getenv("AXIOMDB_SOAK"), "0s"))
	must(t, err)
	rounds := soakRounds
	if length == 0 {
		rounds = 1
	}
	site := harness.StartSite(t)
	site.Env["AXIOMDB_LOG_LEVEL"], site.Env["AXIOMDB_SAMPLE_INTERVAL"] = "info", "2s"
	gateway := site.Gateway(t)
	control, worker, project := startWith(t, site, gateway)
	programs := map[string]*harness.Server{"gateway": gateway, "control": control, "worker": worker}
	resident := harness.Connect(t, project.Main.DatabaseURL)

	history, branches, actions := usageHistory{}, 0, int64(0)
	for round := 1; round <= rounds; round++ {
		clients := startLoad(t, 100*time.Millisecond, soakClients(t, project.Main, gateway, resident))
		for end := time.Now().Add(length / soakRounds); ; {
			branches += churnBranches(t, control, project)
			if t.Failed() || time.Now().After(end) {
				break
			}
		}
		clients.awaitProgress(t)
		clients.stop()
		for _, done := range clients.done {
			actions += done.Load()
		}
		for name, server := range programs {
			awaitOnlySeriesOf(t, server, project)
			history.record(t, name, server)
		}
		t.Logf("round %d of %d: %d branches and %d client actions so far", round, rounds, branches, actions)
	}
	t.Log("at rest after each round:\n" + history.String())
	if rounds == soakRounds {
		must(t, history.judge())
	}
}

// soakClients come and go in each way that real ones do.
func soakClients(t *testing.T, main harness.Branch, gateway *harness.Server, resident *pgx.Conn) map[string]action {
	write := transacting("INSERT INTO entries VALUES (1)", "DELETE FROM entries WHERE ctid IN (SELECT ctid FROM entries FOR UPDATE SKIP LOCKED)")
	unknown := harness.ParseURL(t, main.DatabaseURL)
	unknown.Path = "/absent"
	return map[string]action{
		"pooled":        visiting(main.DatabaseURL, write),
		"direct":        visiting(main.DirectURL, write),
		"session state": visiting(main.DatabaseURL, transacting("SET work_mem = '5MB'", "LISTEN news")),
		"new statements": func(ctx context.Context) error {
			_, err := resident.Exec(ctx, fmt.Sprintf("SELECT $1::int + %d", time.Now().UnixNano()), 1)
			return err
		},
		"vanishing": func(ctx context.Context) error {
			conn, err := pgx.Connect(ctx, main.DatabaseURL)
			if err != nil {
				return err
			}
			_, err = conn.Exec(ctx, "BEGIN; INSERT INTO entries VALUES (1)")
			return errors.Join(err, conn.PgConn().Conn().Close())
		},
		"cancelling": visiting(main.ReadonlyURL, cancelAQuery),
		"refused": func(ctx context.Context) error {
			if err := visiting(unknown.String(), transacting())(ctx); harness.SQLState(err) != "3D000" {
				return errors.Join(errors.New("an unknown database is not refused as such"), err)
			}
			return nil
		},
		"silent": func(context.Context) error {
			conn, err := net.Dial("tcp", gateway.DirectAddr)
			if err != nil {
				return err
			}
			return conn.Close()
		},
	}
}

func cancelAQuery(ctx context.Context, conn *pgx.Conn) error {
	result := make(chan error, 1)
	go func() {
		_, err := conn.Exec(ctx, "SELECT pg_sleep(600)")
		result <- err
	}()
	for {
		select {
		case err := <-result:
			if harness.SQLState(err) == "57014" {
				return nil
			}
			return errors.Join(errors.New("the query was not cancelled"), err)
		case <-time.After(100 * time.Millisecond):
			_ = conn.PgConn().CancelRequest(ctx) // One that comes too early does nothing.
		}
	}
}

// churnBranches makes branches, uses them, and deletes them under their clients. It returns how many.
func churnBranches(t *testing.T, control *harness.Server, project harness.Project) int {
	t.Helper()
	useAndDelete := func(branch harness.Branch, path string) {
		t.Helper()
		harness.Psql(t, branch.DirectURL, "CREATE TABLE own AS SELECT 1")
		conn, err := pgx.Connect(t.Context(), branch.DatabaseURL)
		must(t, err)
		defer conn.Close(t.Context())
		harness.Exec(t, conn, "TABLE own")
		for _, topic := range []string{"connections", "tables"} {
			control.Call(t, http.MethodGet, "/v1/branches/"+branch.ID+"/"+topic, nil).Expect(t, http.StatusOK)
		}
		control.AwaitJob(t, control.StartJob(t, http.MethodDelete, path, nil), "succeeded")
	}
	for _, kind := range []string{"schema", "data"} {
		branch := control.CopyBranch(t, project, harness.JSON{"slug": fmt.Sprint(kind, "-", time.Now().UnixMilli()), "copy": kind})
		useAndDelete(branch, "/v1/branches/"+branch.ID)
	}
	passing := control.CreateProject(t, nil)
	control.CreateBackup(t, passing.Main)
	useAndDelete(passing.Main, "/v1/projects/"+passing.ID)
	return 3
}

func awaitOnlySeriesOf(t *testing.T, server *harness.Server, project harness.Project) {
	t.Helper()
	harness.Eventually(t, func() error {
		for name, family := range server.Scrape(t) {
			for _, series := range family.GetMetric() {
				for _, label := range series.GetLabel() {
					id := label.GetValue()
					if (strings.HasPrefix(id, "br_") || strings.HasPrefix(id, "proj_")) && id != project.ID && id != project.Main.ID {
						return fmt.Errorf("%s still has a series of the deleted %s", name, id)
					}
				}
			}
		}
		return nil
	})
}
