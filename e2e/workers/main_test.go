// Package workers tests square-dbctl with several clusters, beside other workers, and through failovers.
package workers

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/jackc/pgx/v5"

	"axiomdb/e2e/harness"
	"axiomdb/internal/catalog/clusters"
	"axiomdb/internal/embedded"
	"axiomdb/internal/secrets"
)

func TestMain(m *testing.M) { harness.Main(m) }

// installation has an API server, and the workers that a test starts.
type installation struct {
	*harness.Site
	t       *testing.T
	api     *harness.Server
	catalog *pgx.Conn
}

func install(t *testing.T, site *harness.Site) *installation {
	in := &installation{Site: site, t: t, api: site.Control(t)}
	in.api.Start(t)
	in.catalog = harness.Connect(t, site.Postgres.URL(embedded.CatalogDatabase))
	return in
}

func (in *installation) startWorker(args ...string) *harness.Server {
	worker := in.Worker(in.t, append(args, "--sample-interval", "1s")...)
	worker.Start(in.t)
	return worker
}

// register goes round the API, which accepts only a cluster that answers.
func (in *installation) register(name, url string) {
	key, err := secrets.ParseMasterKey(harness.ReadFile(in.t, in.Env["AXIOMDB_MASTER_KEY_FILE"]))
	must(in.t, err)
	harness.Exec(in.t, in.catalog, "INSERT INTO clusters (id, name, sealed_url, accepts_projects) VALUES ($1, $1, $2, false)", name, clusters.SealURL(key, name, url))
}

// queueProject returns the job that creates a project on a cluster. No worker may be running.
func (in *installation) queueProject(appKey, cluster string) string {
	job := in.api.StartJob(in.t, http.MethodPost, "/v1/projects", harness.JSON{"name": appKey, "app_key": appKey, "env": "dev"})
	harness.Exec(in.t, in.catalog, `WITH moved AS (UPDATE projects SET cluster_id = $1 WHERE app_key = $2 RETURNING id)
		UPDATE branches SET server_id = $1 WHERE project_id IN (TABLE moved)`, cluster, appKey)
	return job
}

func await(t *testing.T, conn *pgx.Conn, condition string, args ...any) {
	t.Helper()
	harness.Eventually(t, func() error {
		if !harness.Value[bool](t, conn, "SELECT EXISTS (SELECT FROM "+condition+")", args...) {
			return fmt.Errorf("nothing is in %s", condition)
		}
		return nil
	})
}

func expectCount(t *testing.T, conn *pgx.Conn, want int, condition string) {
	t.Helper()
	if got := harness.Value[int](t, conn, "SELECT count(*) FROM "+condition); got != want {
		t.Errorf("%s has %d rows, want %d", condition, got, want)
	}
}

func awaitMetric(t *testing.T, worker *harness.Server, name, cluster string, want float64) {
	t.Helper()
	harness.Eventually(t, func() error {
		series := worker.Scrape(t)[name].GetMetric()
		for _, s := range series {
			if s.GetLabel()[0].GetValue() == cluster && s.GetGauge().GetValue()+s.GetCounter().GetValue() == want {
				return nil
			}
		}
		return fmt.Errorf("%s is %v, want %v for %s", name, series, want, cluster)
	})
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
