package control_test

import (
	"context"
	"testing"

	"axiomdb/control"
	"axiomdb/dbctl"
	"axiomdb/internal/pg/pgtest"
)

// newPlatformWithHost has a worker that is a host, in the API's process.
func newPlatformWithHost(t *testing.T) *platform {
	var worker *dbctl.Worker
	p := newPlatform(t, func(c *control.Config) {
		var err error
		worker, err = dbctl.New(t.Context(), dbctl.Config{
			Catalog: c.Catalog, Key: c.Key, ClusterURL: c.ClusterURL, ToolsDir: pgtest.Tools().Dir, Logger: c.Logger,
			Backups: c.Backups, SpoolDir: t.TempDir(), Host: &dbctl.HostConfig{Dir: t.TempDir(), Offered: true},
		})
		must(t, err)
		t.Cleanup(func() { must(t, worker.StopServers(context.Background())) })
		c.Host = worker.Host()
	})
	p.stopWorker()
	p.stopWorker = p.run(worker.Run)
	return p
}

func TestListingsLeaveAServerAsleep(t *testing.T) {
	p := newPlatformWithHost(t)
	shop := p.admin.newProject(loopbackRule(), object{"hosting": "dedicated", "sleep_after": "1s"})
	main := "/v1/branches/" + shop.mainID
	p.admin.query(shop.mainID, "owner", "CREATE TABLE items AS SELECT 1").is(200)
	eventually(t, "main sleeps", func() bool { return p.admin.get(main).text("server_state") == "sleeping" })

	if size, _ := p.admin.get(main + "/metrics").is(200).at("metrics.storage_bytes").(float64); size == 0 {
		t.Error("a server that slept before the first round of samples has no size")
	}
	p.admin.get(main + "/metrics/history").is(200)
	p.admin.get(shop.path + "/usage").is(200)
	equal(t, "scratch databases", p.scratchNames(shop), nil)
	p.admin.patch(shop.path, object{"branch_hosting": "shared"}).is(200)
	p.admin.patch(shop.path, object{"branch_hosting": "dedicated"}).is(200)
	p.admin.get(hostsPath).has(object{"data.0.health.status": "healthy", "data.0.load.running": 0})

	now := p.texts(p.catalog, "SELECT clock_timestamp()::text")[0]
	p.admin.query(shop.mainID, "ro", "SELECT pg_postmaster_start_time() > '"+now+"'").is(200).has(object{"statements.0.rows": [][]string{{"t"}}})
	p.admin.delete(shop.path).is(200)
}
