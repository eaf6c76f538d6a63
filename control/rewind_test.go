package control_test

import (
	"context"
	"testing"

	"github.com/jackc/pgx/v5"

	"axiomdb/control/internal/access"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/clusters"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/servers"
)

func TestARewindNeedsNoServerAndIsDoneOnce(t *testing.T) {
	h := newPast(t)
	p, path := h.p, h.main+"/rewind"
	p.admin.get(path).fails(503, "UNAVAILABLE")
	p.admin.post(path, object{"at": h.now, "confirm": "other"}).invalid("confirm", "cannot be listed now")

	body, jobIDs := object{"at": h.now, "confirm": "main"}, make([]string, 5)
	equal(t, "answers", race(len(jobIDs), func(i int) reply {
		r := p.admin.async().keyed("once").post(path, body)
		jobIDs[i] = r.text("job_id")
		return r
	}), map[string]int{"202": 5})
	jobID := p.lastJob().text("id")
	equal(t, "jobs", jobIDs, []string{jobID, jobID, jobID, jobID, jobID})
	equal(t, "events", p.events(h.id), []string{"PROJECT_CREATED", "BRANCH_REWOUND"})
	p.lastEvent().has(object{"branch_id": h.mainID, "metadata": object{"slug": "main", "at": h.now, "before_event": nil, "job_id": jobID}})
	p.admin.post(path, body).fails(409, "INVALID_STATE").says(jobID)
	// The rewind may bring back another value, so a patch that changes nothing today still has work to do.
	p.admin.async().patch(h.main, object{"pg_settings": object{"timezone": nil}}).is(202)

	p.finishJobs()
	p.exec("UPDATE jobs SET warnings = '{mind this}' WHERE id = $1", jobID)
	p.admin.keyed("once").post(path, body).is(200).has(object{"id": h.mainID, "warnings": []string{"mind this"}})

	jobID = p.admin.async().keyed("late").post(path, body).is(202).text("job_id")
	p.exec("UPDATE jobs SET status = 'running' WHERE id = $1", jobID)
	p.exec("UPDATE jobs SET status = 'failed', error_code = 'OUTSIDE_HISTORY', failure = 'it has expired', finished_at = now() WHERE id = $1", jobID)
	p.admin.keyed("late").post(path, body).fails(400, "OUTSIDE_HISTORY").has(object{"job_id": jobID})

	must(t, catalog.InTx(t.Context(), p.catalog, func(tx catalog.Tx) error {
		return audit.Record(t.Context(), tx, audit.System(), audit.Subject{ProjectID: h.id}, audit.BranchRewindFailed{Reason: "a row"})
	}))
	_, viewer := p.newMember(h.project, "viewer")
	viewer.get(h.path + "/audit?event=BRANCH_REWIND_FAILED").has(object{"data.0.metadata.reason": access.Redacted})
}

func TestARewindNamesWhatItWouldLose(t *testing.T) {
	p := newPlatformWithHost(t)
	shop := p.admin.newProject(loopbackRule(), object{"hosting": "dedicated"})
	path := "/v1/branches/" + shop.mainID + "/rewind"
	p.admin.get(path).is(200).has(object{"replication_slots": []string{}, "unlogged_tables": []string{}})
	p.admin.query(shop.mainID, "owner", `
		CREATE TABLE logged AS SELECT 1;
		CREATE UNLOGGED TABLE "Odd; name" AS SELECT 1;
		CREATE UNLOGGED TABLE emptied AS SELECT 1;
		DELETE FROM emptied;
		CREATE UNLOGGED TABLE unused (id int);
		CREATE UNLOGGED TABLE hidden AS SELECT 1;
		ALTER TABLE hidden ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
		CREATE UNLOGGED TABLE closed AS SELECT 1;
		CREATE UNLOGGED TABLE locked AS SELECT 1`).is(200)
	admin := p.asServerAdmin(shop.mainID)
	_, err := admin.Exec(t.Context(), `
		SELECT pg_create_physical_replication_slot('standby'), pg_create_physical_replication_slot('axiomdb_ours');
		CREATE SCHEMA private; ALTER TABLE public.closed SET SCHEMA private; REVOKE ALL ON SCHEMA private FROM PUBLIC`)
	must(t, err)
	_, err = admin.Exec(t.Context(), "BEGIN; LOCK public.locked")
	must(t, err)

	p.admin.get(path).is(200).has(object{
		"replication_slots": []string{"standby"},
		"unlogged_tables":   []string{"private.closed", `public."Odd; name"`, "public.hidden", "public.locked"},
	})
	p.exec(`INSERT INTO branch_history VALUES ($1, jsonb_build_array(jsonb_build_object('from', now())), '[]', NULL, false, 0, '') ON CONFLICT DO NOTHING`, shop.mainID)
	now := p.admin.get("/v1/branches/" + shop.mainID + "/history").text("latest_at")
	p.admin.post(path, object{"at": now}).invalid("confirm", `the replication slots "standby" and the rows of the unlogged tables "private.closed", `)
}

func (p *platform) asServerAdmin(branchID string) *pgx.Conn {
	branch, err := db.New(p.catalog).GetBranch(p.t.Context(), branchID)
	must(p.t, err)
	found, err := servers.Resolver{Clusters: clusters.Registry{Catalog: p.catalog, Key: p.key}, Host: p.host}.Find(p.t.Context(), branch.ServerID)
	must(p.t, err)
	config, err := found.Dedicated.Config()
	must(p.t, err)
	config.Database = branch.DatabaseName
	conn, err := found.Dedicated.Connect(p.t.Context(), servers.MayWake, config)
	must(p.t, err)
	p.t.Cleanup(func() { _ = conn.Close(context.Background()) })
	return conn
}
