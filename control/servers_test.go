package control_test

import (
	"testing"

	"axiomdb/internal/catalog/clusters"
	"axiomdb/internal/pg/pgtest"
)

func TestABranchMayLiveOnAnotherServerThanItsMain(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject(loopbackRule())
	p.asOwner(shop, "main", "CREATE TABLE notes AS SELECT 'first' AS note")
	url := pgtest.StartAnother(t).URL("postgres")
	p.exec("INSERT INTO clusters (id, name, sealed_url, accepts_projects) VALUES ('cls_far', 'far', $1, false)", clusters.SealURL(p.key, "cls_far", url))
	far := p.connect(url)
	onFar := func() []string {
		return p.texts(far, `SELECT datname::text FROM pg_database WHERE strpos(datname, $1) > 0
			UNION ALL SELECT rolname::text FROM pg_roles WHERE rolname = $1 || '_dev_owner'`, shop.text("app_key"))
	}

	// No request chooses a server yet.
	p.stopWorker()
	child := p.admin.async().post(shop.path+"/branches", object{"slug": "child", "copy": "data"}).is(202)
	p.exec("UPDATE branches SET server_id = 'cls_far' WHERE id = $1", child.text("id"))
	p.startWorker()
	p.admin.awaitJob(child.text("job_id")).has(object{"status": "succeeded"})
	equal(t, "the other server", onFar(), []string{child.text("database_name"), shop.text("app_key") + "_dev_owner"})
	equal(t, "main's server", p.inCluster(child.text("database_name")), nil)

	p.asOwner(shop, "main", "UPDATE notes SET note = 'second'")
	p.admin.query(child.text("id"), "ro", "TABLE notes").is(200).has(object{"statements.0.rows": [][]string{{"first"}}})
	p.admin.get(branchPath(child) + "/diff").is(200)
	p.admin.post(branchPath(child)+"/reset", nil).is(200)
	p.admin.query(child.text("id"), "ro", "TABLE notes").is(200).has(object{"statements.0.rows": [][]string{{"second"}}})
	p.admin.post(branchPath(child)+"/backups", nil).has(object{"status": "available"})

	p.texts(far, "CREATE DATABASE "+shop.text("app_key")+"_shadow OWNER "+shop.text("app_key")+"_dev_owner")
	equal(t, "scratch databases", p.scratchNames(shop), []string{shop.text("app_key") + "_shadow"})

	p.admin.delete(shop.path).is(200)
	equal(t, "the other server", onFar(), nil)
	equal(t, "main's server", p.inCluster(shop.text("app_key")), nil)
}
