package e2e

import (
	"errors"
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"axiomdb/e2e/harness"
	"axiomdb/internal/pg/pgtest"
)

func TestPgbenchRunsInEveryQueryMode(t *testing.T) {
	t.Parallel()
	main := harness.Shared(t).CreateProject(t, nil).Main
	harness.Pgbench(t, main.DirectURL, "-i", "-q")
	for _, url := range []string{main.DirectURL, main.DatabaseURL} {
		for _, mode := range []string{"simple", "extended", "prepared"} {
			if report := harness.Pgbench(t, url, "-n", "-M", mode, "-c", "4", "-t", "25"); !strings.Contains(report, "processed: 100/100") {
				t.Errorf("%s:\n%s", mode, report)
			}
		}
	}
	const balanced = "SELECT count(*), sum(delta) = (SELECT sum(abalance) FROM pgbench_accounts) FROM pgbench_history"
	if got := harness.Psql(t, main.ReadonlyURL, balanced); got != "600|t" {
		t.Errorf("transactions and balance: %s", got)
	}
}

// pgbench reads asynchronously, which is how libpq hangs on a TLS record that is too large.
func TestPgbenchFetchesLargeResultsWithoutHanging(t *testing.T) {
	t.Parallel()
	main := harness.Shared(t).CreateProject(t, nil).Main
	shared := harness.Shared(t).CreateProject(t, harness.JSON{"pool_mode": "transaction", "pool_size": 2}).Main
	script := filepath.Join(t.TempDir(), "rows.sql")
	harness.WriteFile(t, script, []byte("SELECT n, repeat('x', 100) FROM generate_series(1, 20000) n;"))
	for _, url := range []string{main.DirectURL, main.DatabaseURL, shared.DatabaseURL} {
		if report := harness.Pgbench(t, url, "-n", "-f", script, "-c", "4", "-t", "15"); !strings.Contains(report, "processed: 60/60") {
			t.Error(report)
		}
	}
}

func TestMoreConnectionsThanBackendsAreAllServedByDefault(t *testing.T) {
	t.Parallel()
	main := harness.Shared(t).CreateProject(t, nil).Main
	script := filepath.Join(t.TempDir(), "slow.sql")
	harness.WriteFile(t, script, []byte("SELECT pg_sleep(0.05);"))
	// pgbench keeps a client connected until it is done, so twenty others stand for the instances that came first.
	for range 20 {
		harness.Exec(t, harness.Connect(t, main.DatabaseURL), "SELECT 1")
	}
	if report := harness.Pgbench(t, main.DatabaseURL, "-n", "-f", script, "-c", "30", "-t", "5"); !strings.Contains(report, "processed: 150/150") {
		t.Error(report)
	}
}

func TestPgxRunsBatchesCopyAndTransactions(t *testing.T) {
	t.Parallel()
	main := harness.Shared(t).CreateProject(t, nil).Main
	harness.Psql(t, main.DirectURL, "CREATE TABLE t (n int PRIMARY KEY)")
	conn := harness.Connect(t, main.DatabaseURL)
	if _, err := conn.CopyFrom(t.Context(), pgx.Identifier{"t"}, []string{"n"}, pgx.CopyFromRows([][]any{{1}, {2}})); err != nil {
		t.Fatal(err)
	}
	insertAll := func(values ...int) error {
		return pgx.BeginFunc(t.Context(), conn, func(tx pgx.Tx) error {
			batch := &pgx.Batch{}
			for _, n := range values {
				batch.Queue("INSERT INTO t VALUES ($1)", n)
			}
			return tx.SendBatch(t.Context(), batch).Close()
		})
	}
	if err := insertAll(3, 4); err != nil {
		t.Fatal(err)
	}
	if err := insertAll(5, 1); harness.SQLState(err) != "23505" {
		t.Errorf("a duplicate gives %v", err)
	}
	if sum := harness.Value[int](t, conn, "SELECT sum(n) FROM t"); sum != 10 {
		t.Errorf("sum = %d", sum)
	}
}

func TestPsqlBindsToTheChannelAlsoAfterACertificateReload(t *testing.T) {
	t.Parallel()
	files, next := harness.NewCertificate(t), harness.NewCertificate(t)
	server := harness.Start(t, "--tls-cert", files.CertFile, "--tls-key", files.KeyFile)
	url := harness.WithParams(t, server.CreateProject(t, nil).Main.DatabaseURL, "channel_binding=require")
	harness.Psql(t, url, "SELECT 1")
	files.ReplaceWith(t, next)
	harness.Eventually(t, func() error {
		if !harness.ServedCertificate(t, server.PooledAddr).Equal(next.Leaf) {
			return errors.New("the old certificate is served")
		}
		return nil
	})
	harness.Psql(t, url, "SELECT 1")
}

func TestNewestPsqlUsesDirectTLSAndANewerProtocol(t *testing.T) {
	t.Parallel()
	tools := pgtest.Tools18(t)
	main := harness.Shared(t).CreateProject(t, nil).Main
	for _, url := range []string{main.DirectURL, main.DatabaseURL} {
		for _, option := range []string{"sslnegotiation=direct", "max_protocol_version=3.2"} {
			if output, err := harness.TryPsql(tools, harness.WithParams(t, url, option, "channel_binding=require"), "SELECT 1"); output != "1" {
				t.Errorf("%s: %v\n%s", option, err, output)
			}
		}
	}
}

func TestMetricsCountABranchsConnections(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	project := server.CreateProject(t, nil)
	harness.Psql(t, project.Main.DatabaseURL, "SELECT 1")
	harness.Connect(t, project.Main.DatabaseURL)
	labels := fmt.Sprintf(`{branch_id=%q,port="pooled",project_id=%q}`, project.Main.ID, project.ID)
	harness.Eventually(t, func() error {
		metrics := string(server.Call(t, http.MethodGet, "/metrics", nil).Expect(t, http.StatusOK).Body)
		for _, line := range []string{"axiomdb_gateway_connections_total" + labels + " 2\n", "axiomdb_gateway_open_connections" + labels + " 1\n"} {
			if !strings.Contains(metrics, line) {
				return fmt.Errorf("/metrics lacks %s", line)
			}
		}
		return nil
	})
}
