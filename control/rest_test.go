package control_test

import "testing"

func TestAnIdleWorkerStopsItsQueueAndStillTakesTheNextJob(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject()
	leaders := func() []string { return p.texts(p.catalog, "SELECT leader_id FROM river_leader") }
	eventually(t, "the queue runs", func() bool { return leaders() != nil })
	eventually(t, "the queue has stopped", func() bool { return leaders() == nil })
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
