package control_test

import (
	"fmt"
	"strings"
	"testing"

	"axiomdb/internal/pg/pgtest"
)

const twoOrders = "CREATE TABLE orders (id int); INSERT INTO orders VALUES (1), (2)"

// orders reads a branch's rows, and leaves no session behind.
func (p *platform) orders(in project, slug string) []string {
	p.t.Helper()
	conn := p.asOwner(in, slug)
	defer conn.Close(p.t.Context())
	return p.texts(conn, "SELECT id::text FROM orders ORDER BY id")
}

func (c client) newDataBranch(in project, slug string) reply {
	c.p.t.Helper()
	return c.post(in.path+"/branches", object{"slug": slug, "copy": "data"}).is(201)
}

func TestDataCopiesThatRaceCannotPassTheQuotaTogether(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject(object{"storage_quota_gib": 0.05})
	p.stopWorker()
	// With the empty database's 7 MB, two of these fit in the quota and three do not. No sample has seen the rows.
	p.asOwner(shop, "main", "CREATE TABLE orders AS SELECT repeat('x', 1000) FROM generate_series(1, 12000)")
	create := func(i int) reply {
		return p.admin.async().post(shop.path+"/branches", object{"slug": fmt.Sprint("rows-", i), "copy": "data"})
	}
	equal(t, "answers", race(4, create), map[string]int{"202": 1, "STORAGE_QUOTA_EXCEEDED": 3})
	create(5).fails(409, "STORAGE_QUOTA_EXCEEDED").has(object{"limit": 0.05}).says("copies under way")

	p.startWorker()
	job := p.admin.awaitJob(p.texts(p.catalog, "SELECT id FROM jobs WHERE kind = 'create_branch'")[0]).has(object{"status": "succeeded"})
	create(5).fails(409, "STORAGE_QUOTA_EXCEEDED")
	full, empty := "/v1/branches/"+job.text("branch_id"), "/v1/branches/"+p.admin.newBranch(shop, "empty").text("id")
	p.admin.post(empty+"/reset", object{"copy": "data"}).fails(409, "STORAGE_QUOTA_EXCEEDED")
	p.admin.post(full+"/reset", object{"copy": "schema"}).is(200)
	p.admin.delete(full).is(200)
	p.admin.post(empty+"/reset", object{"copy": "data"}).is(200)
}

func TestAResetGivesFreshContentUnderTheSameCredentials(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject()
	main := p.asOwner(shop, "main", twoOrders)
	child := p.admin.newDataBranch(shop, "child").has(object{"copy": "data"})
	path := "/v1/branches/" + child.text("id")
	p.asOwner(shop, "child", "DELETE FROM orders WHERE id = 1")
	sibling := p.admin.post(shop.path+"/branches", object{"slug": "sibling", "copy": "data", "source_branch_id": child.text("id")}).is(201).text("id")
	p.texts(main, "INSERT INTO orders VALUES (3)")

	p.admin.post(path+"/reset", nil).is(200).has(object{"status": "active", "copy": "data", "expires_at": child.at("expires_at")})
	equal(t, "rows from main", p.orders(shop, "child"), []string{"1", "2", "3"})
	p.admin.post(path+"/reset", object{"source_branch_id": sibling}).is(200).has(object{"source_branch_id": sibling})
	equal(t, "rows from the sibling", p.orders(shop, "child"), []string{"2"})

	p.admin.delete("/v1/branches/" + sibling).is(200)
	p.admin.post(path+"/reset", nil).fails(409, "INVALID_STATE").says("has been deleted")
	p.admin.post(path+"/reset", object{"source_branch_id": "br_main", "copy": "schema"}).is(200).has(object{"copy": "schema"})
	equal(t, "rows of a schema copy", p.orders(shop, "child"), nil)
	equal(t, "credentials", p.admin.get(path+"/credentials").body, child.at("credentials"))
	p.admin.get(shop.path + "/audit?event=BRANCH_RESET").has(object{"data.0.metadata.source_branch_id": shop.mainID, "data.3": nil})
}

func TestAResetNeedsAnActiveChildAndAnotherBranchOfItsProject(t *testing.T) {
	p := newPlatform(t)
	shop, other := p.admin.newProjectRecord(), p.admin.newProjectRecord()
	child, source := p.admin.newBranchRecord(shop, "child"), p.admin.newBranchRecord(shop, "source")
	reset := func(id string, body object) reply { return p.admin.async().post("/v1/branches/"+id+"/reset", body) }
	reset(shop.mainID, object{"source_branch_id": child}).fails(403, "PROTECTED_BRANCH")
	reset(child, object{"source_branch_id": child}).invalid("source_branch_id", "itself")
	reset(child, object{"source_branch_id": other.mainID}).fails(404, "NOT_FOUND")
	p.exec("UPDATE branches SET status = 'expired' WHERE id = $1", source)
	reset(child, object{"source_branch_id": source}).fails(409, "INVALID_STATE")
	reset(source, object{}).fails(409, "INVALID_STATE").says("extend it")
	equal(t, "answers", race(4, func(int) reply { return reset(child, object{}) }), map[string]int{"202": 1, "INVALID_STATE": 3})
}

func TestChangesAroundAResetTakeEffectInTheOrderTheyWereAskedFor(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject()
	p.asOwner(shop, "main", twoOrders)
	child, source := p.admin.newDataBranch(shop, "child").text("id"), p.admin.newDataBranch(shop, "source").text("id")
	doomed := p.admin.newBranch(shop, "doomed").text("id")
	p.asOwner(shop, "source", "INSERT INTO orders VALUES (3)")
	p.stopWorker()
	ask := p.admin.async()
	copyChild := func(slug string) reply {
		return ask.post(shop.path+"/branches", object{"slug": slug, "copy": "data", "source_branch_id": child})
	}
	asked := []reply{
		copyChild("before"),
		ask.patch("/v1/branches/"+source, object{"slug": "moved"}),
		ask.post("/v1/branches/"+child+"/reset", object{"source_branch_id": source}),
		ask.delete("/v1/branches/" + source),
		copyChild("after"),
		ask.patch("/v1/branches/"+child, object{"slug": "renamed"}),
	}
	ask.post("/v1/branches/"+doomed+"/reset", nil).is(202)
	asked = append(asked, ask.delete("/v1/branches/"+doomed))
	p.startWorker()
	for _, r := range asked {
		p.admin.awaitJob(r.is(202).text("job_id")).has(object{"status": "succeeded"})
	}
	for slug, want := range map[string][]string{"before": {"1", "2"}, "after": {"1", "2", "3"}, "renamed": {"1", "2", "3"}} {
		equal(t, slug, p.orders(shop, slug), want)
	}
	equal(t, "the deleted branch's databases", p.inCluster(shop.text("app_key")+"_dev_br_doomed"), nil)
}

func TestAJobShowsItsProgressWhileItCopies(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject()
	// In the copy alone, the check waits for as long as holder is connected.
	holder := p.connect(pgtest.URL("postgres"))
	gate := shop.text("app_key")
	p.texts(holder, "SELECT set_config('application_name', $1, false)", gate)
	p.asOwner(shop, "main", twoOrders, `
		CREATE FUNCTION gate() RETURNS boolean LANGUAGE plpgsql AS $$ BEGIN
			WHILE current_database() NOT LIKE '%_dev' AND EXISTS (SELECT FROM pg_stat_activity WHERE application_name = '`+gate+`') LOOP
				PERFORM pg_sleep(0.01), pg_stat_clear_snapshot();
			END LOOP;
			RETURN true;
		END $$;
		ALTER TABLE orders ADD CHECK (public.gate())`)
	id := p.admin.async().post(shop.path+"/branches", object{"slug": "rows", "copy": "data"}).is(202).text("job_id")
	eventually(t, "the job has progress", func() bool { return p.admin.get("/v1/jobs/"+id).is(200).text("progress.step") != "" })
	must(t, holder.Close(t.Context()))
	p.admin.awaitJob(id).has(object{"status": "succeeded", "progress": nil})
}

func TestAFailureThatQuotesARowIsShownOnlyToThoseWhoMayReadRows(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject()
	child := "/v1/branches/" + p.admin.newBranch(shop, "child").text("id")
	const card = "4111111111111111"
	// The open session keeps the database from being copied as files, so the column is generated again for each row.
	// A copy works around most errors, but not around one that says that the server is at fault.
	p.asOwner(shop, "main", `
		CREATE FUNCTION valid(text) RETURNS boolean IMMUTABLE LANGUAGE sql AS 'SELECT true';
		CREATE TABLE cards (number text, is_valid boolean GENERATED ALWAYS AS (valid(number)) STORED);
		INSERT INTO cards VALUES ('`+card+`');
		CREATE OR REPLACE FUNCTION valid(text) RETURNS boolean IMMUTABLE LANGUAGE plpgsql AS $$BEGIN RAISE data_corrupted USING MESSAGE = $1; END$$`)
	creation := p.admin.post(shop.path+"/branches", object{"slug": "rows", "copy": "data"}).fails(500, "PROVISIONING_FAILED").says(card)
	reset := p.admin.post(child+"/reset", object{"copy": "data"}).fails(500, "PROVISIONING_FAILED").says(card)
	p.admin.get(child).has(object{"status": "active", "copy": "schema"})
	p.exec("UPDATE branches SET warnings = ARRAY[$1] WHERE protected OR copy = 'data'", card)
	for _, role := range []string{"member", "viewer", "ci"} {
		caller := p.newServiceToken(shop, role)
		for _, path := range []string{
			"/v1/jobs/" + creation.text("job_id"), "/v1/jobs/" + reset.text("job_id"), "/v1/branches/" + creation.text("id"),
			"/v1/branches/" + shop.mainID, shop.path + "/branches", shop.path + "/audit?event=BRANCH_FAILED", shop.path + "/audit?event=BRANCH_RESET_FAILED",
		} {
			equal(t, role+" sees the row at "+path, strings.Contains(caller.get(path).raw, card), role == "member")
		}
	}
}
