package embedded

import (
	"context"
	"sync"
	"testing"
	"time"
)

// pace runs the pacer, at a hundred times its speed, until the test ends.
func pace(t *testing.T, cluster *Cluster) {
	ctx, cancel := context.WithCancel(t.Context())
	var pacer sync.WaitGroup
	pacer.Go(func() { cluster.paceAutovacuum(ctx, 100*time.Millisecond) })
	t.Cleanup(pacer.Wait)
	t.Cleanup(cancel)
}

func awaitValue(t *testing.T, cluster *Cluster, sql, want string) {
	t.Helper()
	eventually(t, sql+" to give "+want, func() bool {
		got, err := query(t, cluster.URL("postgres"), sql)
		must(t, err)
		return got == want
	})
}

func TestAutovacuumRestsOnlyWhileNothingIsWritten(t *testing.T) {
	t.Parallel()
	cluster, _ := start(t, testConfig(t))
	expect(t, cluster, "CREATE TABLE t ()", "")
	pace(t, cluster)
	for range 2 {
		awaitValue(t, cluster, "SHOW autovacuum_naptime", restingNaptime)
		awaitValue(t, cluster, "INSERT INTO t DEFAULT VALUES RETURNING current_setting('autovacuum_naptime')", "1min")
		expect(t, cluster, "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'axiomdb autovacuum'", "t")
	}
}

func TestOperatorsNaptimeOutranksTheRest(t *testing.T) {
	t.Parallel()
	cluster, _ := start(t, testConfig(t, "autovacuum_naptime=20s"))
	pace(t, cluster)
	awaitValue(t, cluster, `SELECT count(*) = 2 AND pg_conf_load_time() >= (pg_stat_file(current_setting('config_file'))).modification
		FROM pg_file_settings WHERE name = 'autovacuum_naptime'`, "t")
	expect(t, cluster, "SELECT setting FROM pg_file_settings WHERE name = 'autovacuum_naptime' AND applied", "20s")
	expect(t, cluster, "SHOW autovacuum_naptime", "20s")
}
