package control_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"axiomdb/internal/pg/pgtest"
)

// blockDrop keeps PostgreSQL from dropping a database.
func (p *platform) blockDrop(database string) (unblock func()) {
	p.exec("ALTER DATABASE " + database + " IS_TEMPLATE true")
	return func() { p.exec("ALTER DATABASE " + database + " IS_TEMPLATE false") }
}

// assignScratch gives a database to a branch, as a first login through the gateway does.
func (p *platform) assignScratch(database string, branch reply) {
	p.exec(`INSERT INTO scratch_databases (project_id, server_id, database_oid, name, branch_id)
		SELECT $1, (SELECT server_id FROM branches WHERE id = $2), oid::bigint, datname, $2 FROM pg_database WHERE datname = $3
		ON CONFLICT (project_id, server_id, database_oid) DO UPDATE SET branch_id = $2`, branch.text("project_id"), branch.text("id"), database)
}

func (p *platform) failureAlerts() []string {
	return p.texts(p.catalog, "SELECT kind FROM alerts WHERE kind LIKE '%.failed' ORDER BY seq")
}

func TestADeletedBranchTakesItsScratchDatabasesPasswordsAndTokens(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject()
	key, branch := shop.text("app_key"), p.admin.newBranch(shop, "work")
	p.asOwner(shop, "work", "CREATE DATABASE shadow_"+key+"_own", "CREATE DATABASE shadow_"+key+"_other")
	p.exec("CREATE DATABASE shadow_" + key + "_foreign")
	p.assignScratch("shadow_"+key+"_own", branch)
	p.assignScratch("shadow_"+key+"_foreign", branch)
	stop := keepReconnecting(p, branch.text("database_name"))

	p.admin.delete(branchPath(branch)).is(200).has(object{"status": "deleted"})
	stop()
	equal(t, "its database", p.inCluster(branch.text("database_name")), nil)
	equal(t, "scratch databases", p.inCluster("shadow_"+key), []string{"shadow_" + key + "_foreign", "shadow_" + key + "_other"})
	equal(t, "passwords", p.texts(p.catalog, "SELECT role FROM credentials WHERE branch_id = $1", branch.text("id")), nil)
	p.as(branch.text("credentials.tokens.owner")).get("/v1/me").fails(401, "UNAUTHORIZED")
	p.admin.delete(branchPath(branch)).fails(409, "INVALID_STATE")
	p.admin.patch(branchPath(branch), object{"slug": "back"}).fails(409, "INVALID_STATE")
	equal(t, "events", p.eventsOfBranch(branch), []string{"BRANCH_CREATED", "BRANCH_DELETED"})
	p.admin.newBranch(shop, "work")
}

func TestADropThatWasInterruptedIsFinished(t *testing.T) {
	p := newPlatform(t)
	branch := p.admin.newBranch(p.admin.newProject(), "work")
	p.stopWorker()
	accepted := p.admin.async().delete(branchPath(branch)).is(202).has(object{"status": "deleting"})
	p.admin.delete(branchPath(branch)).fails(409, "INVALID_STATE")
	// PostgreSQL marks a database like this before it removes any file.
	p.exec("UPDATE pg_database SET datconnlimit = -2 WHERE datname = $1", branch.text("database_name"))
	p.exec("UPDATE jobs SET status = 'running', attempts = 1000, setbacks = 1000 WHERE finished_at IS NULL")
	p.startWorker()
	p.admin.awaitJob(accepted.text("job_id")).has(object{"status": "succeeded"})
	equal(t, "its database", p.inCluster(branch.text("database_name")), nil)
}

func TestAFailedDropCanBeRepeatedAndIsOtherwiseSwept(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject()
	for _, retry := range []func(path string){
		func(path string) { p.admin.delete(path).is(200) },
		func(string) { p.restartWorker() },
	} {
		branch := p.admin.newBranch(shop, "work")
		path, unblock := branchPath(branch), p.blockDrop(branch.text("database_name"))
		failed := p.admin.delete(path).fails(500, "PROVISIONING_FAILED").says("template")
		p.admin.get(path).has(object{"status": "failed", "failure": failed.text("message")})
		equal(t, "events", p.eventsOfBranch(branch), []string{"BRANCH_CREATED", "BRANCH_DELETED", "BRANCH_FAILED"})
		unblock()
		retry(path)
		p.awaitStatus(path, "deleted")
		equal(t, "its database", p.inCluster(branch.text("database_name")), nil)
	}
	equal(t, "alerts", p.failureAlerts(), []string{"branch.failed", "branch.failed"})
}

func TestABranchOutlivesItsSourceEvenWhileItIsBeingCopied(t *testing.T) {
	p := newPlatform(t)
	held, release := newHeldProject(p)
	p.admin.patch(held.path, object{"copy_tables": []string{}}).is(200)
	source := p.admin.newBranch(held, "source-dev") // The gate lets rows into a database whose name ends like this.
	p.asOwner(held, "source-dev", "INSERT INTO gate VALUES (2)")
	p.admin.patch(held.path, object{"copy_tables": []string{"public.gate"}}).is(200)

	var copies []reply
	for i := range 4 { // One more than run at once.
		copies = append(copies, p.admin.async().post(held.path+"/branches", object{"slug": fmt.Sprint("pr-", i), "source_branch_id": source.text("id")}).is(202))
	}
	awaitHeldCopies(p, held, 3)
	p.admin.delete(branchPath(copies[0])).fails(409, "INVALID_STATE")
	deletion := p.admin.async().delete(branchPath(source)).is(202)
	p.admin.post(held.path+"/branches", object{"slug": "late", "source_branch_id": source.text("id")}).fails(409, "INVALID_STATE")
	release()
	p.admin.awaitJob(deletion.text("job_id")).has(object{"status": "succeeded"})
	for _, branch := range copies {
		p.admin.get(branchPath(branch)).has(object{"status": "active", "source_branch_id": source.text("id")})
		equal(t, "rows", p.texts(p.asOwner(held, branch.text("slug")), "SELECT id::text FROM gate"), []string{"2"})
	}
	equal(t, "the source's database", p.inCluster(source.text("database_name")), nil)
}

func TestABranchWarnsOfReplicationAndItsDeletionLeavesTheSourceAlone(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject()
	p.asOwner(shop, "main", "CREATE TABLE orders (id int); CREATE PUBLICATION feed FOR TABLE orders")
	main := p.connect(pgtest.URL(shop.text("main_branch.database_name")))
	_, err := main.Exec(t.Context(), `
		CREATE FUNCTION on_ddl() RETURNS event_trigger LANGUAGE plpgsql AS 'BEGIN END';
		CREATE EVENT TRIGGER watcher ON ddl_command_end EXECUTE FUNCTION on_ddl();
		CREATE SUBSCRIPTION upstream CONNECTION 'dbname=unused' PUBLICATION feed WITH (connect = false, slot_name = NONE)`)
	must(t, err)

	branch := p.admin.newBranch(shop, "work")
	warnings := fmt.Sprint(p.admin.get(branchPath(branch)).at("warnings"))
	for _, object := range []string{`publication "feed"`, `event trigger "watcher"`, `subscription "upstream"`} {
		if !strings.Contains(warnings, object+" was left out") {
			t.Errorf("no warning names the %s: %s", object, warnings)
		}
	}
	p.admin.delete(branchPath(branch)).is(200)
	equal(t, "the source's objects", p.texts(main, `
		SELECT pubname::text FROM pg_publication UNION ALL SELECT evtname FROM pg_event_trigger
		UNION ALL SELECT subname FROM pg_subscription JOIN pg_database d ON d.oid = subdbid WHERE datname = current_database()`),
		[]string{"feed", "watcher", "upstream"})
}

func TestADeletedProjectLeavesOnlyItsRecordAndFreesItsName(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject()
	key, branch, owner := shop.text("app_key"), p.admin.newBranch(shop, "work"), p.newServiceToken(shop, "owner")
	p.asOwner(shop, "main", "CREATE DATABASE shadow_"+key)
	ownerID := owner.get("/v1/me").text("id")

	p.stopWorker()
	accepted := owner.async().delete(shop.path).is(202).has(object{"status": "deleting"})
	p.admin.delete(shop.path).fails(409, "INVALID_STATE")
	p.admin.post(shop.path+"/branches", object{"slug": "late"}).fails(409, "INVALID_STATE")
	p.admin.post(branchPath(branch)+"/extend", nil).fails(409, "INVALID_STATE")
	p.admin.post("/v1/projects", projectBody(object{"app_key": key})).fails(409, "PROJECT_ALREADY_EXISTS")
	p.startWorker()
	p.admin.awaitJob(accepted.text("job_id")).has(object{"status": "succeeded"})

	p.lastEvent().has(object{"event": "PROJECT_DELETED", "actor_id": ownerID, "metadata.app_key": key})
	equal(t, "events", p.events(shop.id), []string{"PROJECT_CREATED", "BRANCH_CREATED", "TOKEN_CREATED", "PROJECT_DELETING", "PROJECT_DELETED"})
	equal(t, "the cluster", p.inCluster(key), nil)
	equal(t, "passwords", p.texts(p.catalog, "SELECT role FROM credentials"), nil)
	owner.get("/v1/me").fails(401, "UNAUTHORIZED")
	p.as(shop.text("credentials.tokens.ro")).get("/v1/me").fails(401, "UNAUTHORIZED")
	p.admin.get(shop.path).is(200).has(object{"status": "deleted", "branch_count": 0})
	equal(t, "branches", p.admin.get(shop.path+"/branches?status=deleted").column("slug"), []string{"main", "work"})
	p.admin.delete(shop.path).fails(409, "INVALID_STATE")

	again := p.admin.newProject(object{"app_key": key})
	p.admin.newBranch(again, "work")
	p.admin.delete(again.path).is(200).has(object{"status": "deleted"})
}

func TestAFailedProjectDeletionCanBeRepeatedAndIsOtherwiseResumed(t *testing.T) {
	p := newPlatform(t)
	for _, retry := range []func(path string){
		func(path string) { p.admin.delete(path).is(200) },
		func(string) { p.restartWorker() },
	} {
		shop := p.admin.newProject()
		child := p.admin.newBranch(shop, "work").text("database_name")
		unblock := p.blockDrop(child)
		failed := p.admin.delete(shop.path).fails(500, "PROVISIONING_FAILED").says(child)
		p.admin.get(shop.path).has(object{"status": "deleting", "failure": failed.text("message")})
		if !slices.Contains(p.inCluster(shop.text("app_key")), shop.text("main_branch.database_name")) {
			t.Error("main was dropped before its child")
		}
		unblock()
		retry(shop.path)
		p.awaitStatus(shop.path, "deleted")
		p.admin.get(shop.path).has(object{"failure": nil})
		equal(t, "the cluster", p.inCluster(shop.text("app_key")), nil)
	}
	equal(t, "alerts", p.failureAlerts(), []string{"project.failed", "project.failed"})
}

func TestBranchCreationsThatRaceWithTheProjectsDeletionLeaveNothing(t *testing.T) {
	p := newPlatform(t)
	held, release := newHeldProject(p)
	create := func(c client, i int) reply {
		return c.post(held.path+"/branches", object{"slug": fmt.Sprint("pr-", i)})
	}
	for i := range 3 {
		create(p.admin.async(), i).is(202)
	}
	awaitHeldCopies(p, held, 3)
	queued := create(p.admin.async(), 3).is(202)
	answers := race(6, func(i int) reply {
		if i == 3 {
			defer release()
			return p.admin.async().delete(held.path)
		}
		return create(p.admin, 10+i)
	})
	equal(t, "answers", answers, map[string]int{"202": 1, "INVALID_STATE": 5})
	p.awaitStatus(held.path, "deleted")
	p.admin.get("/v1/jobs/" + queued.text("job_id")).has(object{"status": "failed", "error": "INVALID_STATE"})
	equal(t, "branches", p.admin.get(held.path+"/branches").column("slug"), nil)
	equal(t, "the cluster", p.inCluster(held.text("app_key")), nil)
	equal(t, "unfinished databases", p.texts(p.catalog, "SELECT datname::text FROM pg_database, branches WHERE strpos(datname, id) > 0"), nil)
	equal(t, "alerts", p.failureAlerts(), nil)
}

func TestTheSweepDropsWhatAFailedCreationLeft(t *testing.T) {
	p := newPlatform(t)
	shop, lost := p.admin.newProject(), p.admin.newProject()
	branch := p.admin.newBranch(shop, "work")
	p.exec(fmt.Sprintf(`SET LOCAL session_replication_role = replica;
		UPDATE branches SET status = 'failed', failure = 'no space', needs_cleanup = true WHERE NOT protected;
		UPDATE branches SET status = 'deleted', deleted_at = now(), needs_cleanup = true WHERE project_id = '%[1]s';
		UPDATE projects SET status = 'deleted', deleted_at = now(), failure = 'no space', needs_cleanup = true WHERE id = '%[1]s'`, lost.id))
	p.restartWorker()
	eventually(t, "all is clean", func() bool {
		return p.texts(p.catalog, "SELECT id FROM branches WHERE needs_cleanup UNION SELECT id FROM projects WHERE needs_cleanup") == nil
	})
	equal(t, "the project's leftovers", p.inCluster(lost.text("app_key")), nil)
	equal(t, "the branch's leftovers", p.inCluster(branch.text("database_name")), nil)
	p.admin.get(branchPath(branch)).has(object{"status": "failed", "failure": "no space"})
	p.admin.delete(branchPath(branch)).is(200).has(object{"status": "deleted"})
	p.asOwner(shop, "main", "SELECT")
}

func TestAFailedCreationIsDeletedAtItsExpiryOrAfterADay(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject()
	recent, old, expired := p.admin.newBranch(shop, "recent"), p.admin.newBranch(shop, "old"), p.admin.newBranch(shop, "expired")
	p.exec(`SET LOCAL session_replication_role = replica;
		UPDATE branches SET status = 'failed', failure = 'no space', updated_at = now() - interval '23 hours' WHERE NOT protected;
		UPDATE branches SET updated_at = now() - interval '25 hours' WHERE slug = 'old'`)
	p.runOut(expired)
	for _, branch := range []reply{old, expired} {
		p.awaitStatus(branchPath(branch), "deleted")
		equal(t, "who deleted it", p.texts(p.catalog,
			"SELECT actor_id FROM audit_events WHERE branch_id = $1 AND event = 'BRANCH_DELETED'", branch.text("id")), []string{"system"})
	}
	p.admin.get(branchPath(recent)).has(object{"status": "failed"})
}

func TestABranchDeletionLocksItsProjectBeforeItsScratchRows(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject()
	branch, scratch := p.admin.newBranch(shop, "work"), "shadow_"+shop.text("app_key")
	p.asOwner(shop, "work", "CREATE DATABASE "+scratch)
	p.assignScratch(scratch, branch)
	awaitWaiter := func(holder querier) {
		pid := p.texts(holder, "SELECT pg_backend_pid()::text")[0]
		eventually(t, "the worker waits", func() bool {
			return p.texts(p.catalog, "SELECT query FROM pg_stat_activity WHERE $1::text::integer = ANY(pg_blocking_pids(pid))", pid) != nil
		})
	}
	gate := p.connect(pgtest.URL("postgres"))
	p.texts(gate, "BEGIN")
	p.texts(gate, "COMMENT ON DATABASE "+scratch+" IS 'held'")
	accepted := p.admin.async().delete(branchPath(branch)).is(202)
	awaitWaiter(gate)

	sampler, err := p.catalog.Begin(t.Context())
	must(t, err)
	defer func() { _ = sampler.Rollback(t.Context()) }()
	p.texts(sampler, "SELECT id FROM projects FOR NO KEY UPDATE")
	p.texts(gate, "ROLLBACK")
	eventually(t, "the scratch database is gone", func() bool { return p.inCluster(scratch) == nil })
	awaitWaiter(sampler)
	equal(t, "rows that are free", p.texts(sampler, "SELECT name FROM scratch_databases FOR UPDATE NOWAIT"), []string{scratch})
	must(t, sampler.Commit(t.Context()))
	p.admin.awaitJob(accepted.text("job_id")).has(object{"status": "succeeded"})
}

func TestADeletionThatKeepsFailingWhileTheClusterAnswersIsGivenUpWithAnAlert(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject()
	branch, scratch := p.admin.newBranch(shop, "work"), "shadow_"+shop.text("app_key")
	p.asOwner(shop, "work", "CREATE DATABASE "+scratch)
	p.assignScratch(scratch, branch)
	p.exec(`CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE cannot_connect_now; END';
		CREATE TRIGGER refuse BEFORE DELETE ON scratch_databases FOR EACH ROW EXECUTE FUNCTION refuse()`)
	job := p.admin.async().delete(branchPath(branch)).is(202).text("job_id")
	eventually(t, "the job has had a setback", func() bool {
		return p.texts(p.catalog, "UPDATE jobs SET setbacks = 1000 WHERE id = $1 AND setbacks > 0 AND finished_at IS NULL RETURNING id", job) != nil
	})
	p.admin.awaitJob(job).has(object{"status": "failed"})
	p.admin.get(branchPath(branch)).has(object{"status": "failed"})
	equal(t, "alerts", p.failureAlerts(), []string{"branch.failed"})
}
