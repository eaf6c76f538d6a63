package control_test

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"

	"axiomdb/internal/pg/pgtest"
)

// keepReconnecting holds sessions on a database, and opens each again as soon as it is ended.
func keepReconnecting(p *platform, database string) (stop func()) {
	ctx, cancel := context.WithCancel(p.t.Context())
	var clients sync.WaitGroup
	for range 3 {
		clients.Go(func() {
			for ctx.Err() == nil {
				if conn, err := pgx.Connect(ctx, pgtest.URL(database)); err == nil {
					_ = conn.PgConn().WaitForNotification(ctx)
					_ = conn.Close(ctx)
				}
			}
		})
	}
	stop = func() {
		cancel()
		clients.Wait()
	}
	p.t.Cleanup(stop)
	eventually(p.t, "the clients are in", func() bool {
		return len(p.texts(p.catalog, "SELECT pid::text FROM pg_stat_activity WHERE datname = $1", database)) >= 3
	})
	return stop
}

func TestARenameClosesConnectionsChangesTheURLsAndKeepsThePasswords(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject()
	branch := p.admin.newBranch(shop, "before")
	path, renamed := branchPath(branch), strings.NewReplacer("_br_before", "_br_after")
	open := p.asOwner(shop, "before", "CREATE TABLE kept AS SELECT 'row' AS name", "BEGIN; LOCK kept")
	stop := keepReconnecting(p, branch.text("database_name"))

	database := renamed.Replace(branch.text("database_name"))
	p.admin.patch(path, object{"slug": "after", "lifespan": "1y"}).is(200).has(object{"slug": "after", "database_name": database, "lifespan": "1y"})
	stop()
	p.lastEvent().has(object{
		"event": "BRANCH_UPDATED", "metadata.old.slug": "before", "metadata.new.slug": "after", "metadata.new.lifespan": "1y",
		"actor_id": branch.text("created_by"), "actor_ip": "127.0.0.1", "actor_email": p.admin.get("/v1/me").text("email"),
	})
	equal(t, "events", p.eventsOfBranch(branch), []string{"BRANCH_CREATED", "BRANCH_UPDATED"})
	if open.Ping(t.Context()) == nil {
		t.Error("a connection outlived the rename")
	}
	p.admin.get(path + "/credentials").is(200).has(object{"direct_url": renamed.Replace(branch.text("credentials.direct_url"))})
	equal(t, "rows", p.texts(p.asOwner(shop, "after"), "TABLE kept"), []string{"row"})
	p.admin.newBranch(shop, "before")
}

func TestBothNamesAreHeldUntilARenameEnds(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject()
	branch, other := p.admin.newBranch(shop, "prod"), p.admin.newBranch(shop, "other")
	path, neighbour := branchPath(branch), shop.text("app_key")+"_dev_br"
	p.admin.newProject(object{"app_key": neighbour, "env": "staging"})
	p.admin.patch(path, object{"slug": "staging"}).fails(409, "NAME_TAKEN")
	p.admin.patch(path, object{"slug": "main"}).fails(409, "BRANCH_ALREADY_EXISTS")
	p.admin.patch(path, object{"slug": "Not/This"}).invalid("slug", "lower-case")

	p.stopWorker()
	accepted := p.admin.async().patch(path, object{"slug": "dev", "lifespan": "1m"}).is(202).has(object{"slug": "prod", "lifespan": "7d"})
	for _, name := range []string{"prod", "dev"} {
		p.admin.post(shop.path+"/branches", object{"slug": name}).fails(409, "BRANCH_ALREADY_EXISTS")
		p.admin.patch(branchPath(other), object{"slug": name}).fails(409, "BRANCH_ALREADY_EXISTS")
		p.admin.post("/v1/projects", projectBody(object{"app_key": neighbour, "env": name})).fails(409, "NAME_TAKEN")
	}
	p.admin.patch(path, object{"slug": "third"}).fails(409, "INVALID_STATE")
	p.admin.post(path+"/extend", object{"lifespan": "1y"}).fails(409, "INVALID_STATE")
	copied := p.admin.async().post(shop.path+"/branches", object{"slug": "copy", "source_branch_id": branch.text("id")}).is(202)

	// As after a crash between the cluster's part and the catalog's.
	p.exec("ALTER DATABASE " + branch.text("database_name") + " RENAME TO sq_" + neighbour + "_dev")
	p.startWorker()
	p.admin.awaitJob(accepted.text("job_id")).has(object{"status": "succeeded", "kind": "rename_branch"})
	p.admin.awaitJob(copied.text("job_id")).has(object{"status": "succeeded"})
	p.admin.get(path).has(object{"slug": "dev", "lifespan": "1m"})
	p.admin.newProject(object{"app_key": neighbour, "env": "prod"})
}

func TestAFailedRenameLeavesTheBranchAsItWas(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject()
	branch := p.admin.newBranch(shop, "before")
	path, foreign := branchPath(branch), "sq_"+shop.text("app_key")+"_dev_br_after"
	open, was := p.asOwner(shop, "before"), p.admin.get(path).unsampled()
	p.exec("CREATE DATABASE " + foreign)

	p.admin.patch(path, object{"slug": "after", "lifespan": "1y"}).fails(409, "NAME_TAKEN").says(foreign)
	equal(t, "the branch", p.admin.get(path).unsampled(), was)
	equal(t, "events", p.eventsOfBranch(branch), []string{"BRANCH_CREATED"})
	must(t, open.Ping(t.Context()))

	p.exec("DROP DATABASE " + foreign)
	p.admin.patch(path, object{"slug": "after"}).is(200)
}

func TestAScratchDatabaseWhoseNameABranchNeedsIsRenamedAside(t *testing.T) {
	p := newPlatform(t)
	shop, other := p.admin.newProject(), p.admin.newProject()
	prefix, longest := "sq_"+shop.text("app_key")+"_dev_br_", strings.Repeat("x", 40)
	p.asOwner(shop, "main", "CREATE DATABASE "+prefix+"own")
	p.asOwner(shop, "own", "CREATE TABLE kept AS SELECT 'row' AS name")
	p.asOwner(other, "main", "CREATE DATABASE "+prefix+longest)

	branch := p.admin.newBranch(shop, "own")
	p.admin.patch(branchPath(branch), object{"slug": longest}).is(200)
	ownedBy := func(in project) []string {
		return p.texts(p.catalog, "SELECT datname::text FROM pg_database WHERE pg_get_userbyid(datdba) = $1 AND datname ~ '_aside_'", in.text("app_key")+"_dev_owner")
	}
	if len(ownedBy(shop)) != 1 || len(ownedBy(other)) != 1 {
		t.Fatalf("the cluster holds %v", p.inCluster(prefix))
	}
	equal(t, "rows", p.texts(p.connect(pgtest.URL(ownedBy(shop)[0])), "TABLE kept"), []string{"row"})
}

func TestARenameThatRacesWithADeletionLeavesNothing(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject()
	for round := range 4 {
		path := branchPath(p.admin.newBranch(shop, "before"))
		answers := race(2, func(i int) reply {
			if i == round%2 {
				return p.admin.delete(path)
			}
			return p.admin.patch(path, object{"slug": "after"})
		})
		if got := fmt.Sprint(answers); got != "map[200:2]" && got != "map[200:1 INVALID_STATE:1]" {
			t.Errorf("the answers were %s", got)
		}
		p.admin.get(path).has(object{"status": "deleted"})
		equal(t, "databases", p.inCluster(shop.text("app_key")+"_dev_br"), nil)
	}
	p.admin.newBranch(shop, "after")
}
