package control_test

import "testing"

func TestAWorkerThatHasLostItsListenerStillTakesTheNextJob(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject()
	eventually(t, "the worker's listener has been ended", func() bool {
		return p.texts(p.catalog, `SELECT pg_terminate_backend(pid, 10000)::text FROM pg_stat_activity
			WHERE datname = current_database() AND query = 'LISTEN "axiomdb_queue"'`) != nil
	})
	p.admin.newBranch(shop, "after-rest").has(object{"status": "active"})
}

func TestAnIdleBranchIsSizedAgainOnlyOnceItIsUsed(t *testing.T) {
	p := newSamplingPlatform(t)
	shop := p.admin.newProject()
	eventually(t, "a wrong size outlasts samples", func() bool {
		p.exec(`UPDATE branch_sampling SET tally = jsonb_set(tally, '{totals,storage_bytes}', '1')`)
		p.awaitSamples(shop, 3)
		return p.texts(p.catalog, `SELECT '' FROM branch_sampling WHERE tally #> '{totals,storage_bytes}' = '1'`) != nil
	})
	before := p.admin.get(shop.metricsPath()).metric("storage_bytes")
	// PostgreSQL counts nothing of a transaction until it ends.
	p.asOwner(shop, "main", "BEGIN", "CREATE TABLE t AS SELECT generate_series(1, 100000)")
	p.awaitMetric(shop, "storage_bytes", before+3_000_000)
}
