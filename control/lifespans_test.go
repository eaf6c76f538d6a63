package control_test

import (
	"fmt"
	"maps"
	"testing"
	"time"
)

func branchPath(branch reply) string { return "/v1/branches/" + branch.text("id") }

func (p *platform) awaitStatus(path, status string) {
	p.t.Helper()
	eventually(p.t, path+" is "+status, func() bool { return p.admin.get(path).text("status") == status })
}

func (p *platform) eventsOfBranch(branch reply) []string {
	return p.texts(p.catalog, "SELECT event FROM audit_events WHERE branch_id = $1 ORDER BY seq", branch.text("id"))
}

// restartWorker makes every chore run now.
func (p *platform) restartWorker() {
	p.stopWorker()
	p.stopWorker = p.startWorker()
}

// runOut moves a branch's expiry a day into the past.
func (p *platform) runOut(branch reply) {
	p.exec("UPDATE branches SET expires_at = now() - interval '1 day' WHERE id = $1", branch.text("id"))
}

// outlastGrace moves the marks of all expired branches back by the workers' grace.
func (p *platform) outlastGrace() {
	p.exec("UPDATE branches SET expired_at = expired_at - interval '1 hour' WHERE status = 'expired'")
}

func daysLeft(t *testing.T, branch reply) int {
	t.Helper()
	end, err := time.Parse(time.RFC3339, branch.text("expires_at"))
	must(t, err)
	return int(time.Until(end).Round(24*time.Hour) / (24 * time.Hour))
}

func TestAPatchSetsTheExpiryAndAnExtensionNeverShortensIt(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject(object{"default_lifespan": "1m"})
	branch := p.admin.newBranch(shop, "work")
	path := branchPath(branch)

	equal(t, "extended", daysLeft(t, p.admin.post(path+"/extend", object{"lifespan": "1y"}).is(200).has(object{"lifespan": "1y"})), 365)
	p.lastEvent().has(object{"event": "BRANCH_EXTENDED", "metadata.old.lifespan": "1m", "metadata.new.lifespan": "1y"})
	equal(t, "extended by less", daysLeft(t, p.admin.post(path+"/extend", object{"lifespan": "7d"}).is(200).has(object{"lifespan": "1y"})), 365)
	equal(t, "patched", daysLeft(t, p.admin.async().patch(path, object{"lifespan": "7d"}).is(200)), 7)

	p.exec("UPDATE branches SET expires_at = now() + interval '1 day' WHERE NOT protected")
	equal(t, "extended by its own", daysLeft(t, p.admin.post(path+"/extend", nil).is(200)), 7)
	p.exec("UPDATE branches SET expires_at = now() + interval '1 day' WHERE NOT protected")
	equal(t, "patched with its own", daysLeft(t, p.admin.patch(path, object{"lifespan": "7d"}).is(200)), 7)

	end := time.Now().Add(time.Hour).UTC().Truncate(time.Second)
	p.admin.patch(path, object{"expires_at": end}).is(200).has(object{"lifespan": "custom", "expires_at": end})
	equal(t, "custom, extended", daysLeft(t, p.admin.post(path+"/extend", nil).is(200).has(object{"lifespan": "1m"})), 30)

	member := p.newServiceToken(shop, "member")
	member.patch(path, object{"lifespan": "forever"}).fails(403, "FORBIDDEN")
	member.post(path+"/extend", object{"lifespan": "forever"}).fails(403, "FORBIDDEN")
	p.admin.patch(path, object{"lifespan": "forever"}).is(200).has(object{"expires_at": nil})
	member.post(path+"/extend", object{"lifespan": "7d"}).is(200).has(object{"lifespan": "forever"})

	const extended, updated = "BRANCH_EXTENDED", "BRANCH_UPDATED"
	equal(t, "events", p.eventsOfBranch(branch), []string{"BRANCH_CREATED", extended, updated, extended, updated, updated, extended, updated})
}

func TestABranchThatWasReadCanBeSentBackWithOneFieldChanged(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject()
	branch := p.admin.newBranch(shop, "work")
	sendBack := func(path string, change object) reply {
		body := p.admin.get(path).body.(object)
		maps.Copy(body, change)
		return p.admin.patch(path, body)
	}
	path := branchPath(branch)
	sendBack("/v1/branches/"+shop.mainID, nil).is(200)
	sendBack(path, nil).is(200).has(object{"expires_at": branch.at("expires_at")})
	sendBack(path, object{"protected": true}).invalid("protected", "cannot be changed")
	p.admin.patch(path, object{"expires_at": nil}).invalid("expires_at", "forever")
	p.admin.patch(path, object{"lifespan": "custom"}).invalid("lifespan", "give expires_at")
	p.admin.patch(path, object{"lifespan": "1y", "expires_at": time.Now().Add(time.Hour)}).invalid("expires_at", "not both")
	p.admin.patch(path, object{"expires_at": "2001-01-01T00:00:00Z"}).invalid("expires_at", "future")
	equal(t, "events", p.eventsOfBranch(branch), []string{"BRANCH_CREATED"})

	sendBack(path, object{"slug": "other"}).is(200).has(object{"slug": "other", "expires_at": branch.at("expires_at")})
	equal(t, "by expires_at", daysLeft(t, sendBack(path, object{"expires_at": time.Now().Add(48 * time.Hour)}).is(200)), 2)
	equal(t, "by lifespan", daysLeft(t, sendBack(path, object{"lifespan": "1m"}).is(200)), 30)
}

func TestMainIsProtected(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject()
	main := "/v1/branches/" + shop.mainID
	for _, r := range []reply{
		p.admin.delete(main), p.admin.post(main+"/extend", nil), p.admin.patch(main, object{"slug": "trunk"}),
		p.admin.patch(main, object{"lifespan": "7d"}), p.admin.patch(main, object{"expires_at": time.Now().Add(time.Hour)}),
	} {
		r.fails(403, "PROTECTED_BRANCH")
	}
	p.admin.patch(main, object{"slug": "main", "lifespan": "forever"}).is(200)
	equal(t, "events", p.events(shop.id), []string{"PROJECT_CREATED"})
}

func TestAnExpiredBranchComesBackByEitherRouteOrGoesAfterItsGrace(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject()
	p.asOwner(shop, "main", "CREATE TABLE kept (id int)")
	extended, patched, left := p.admin.newBranch(shop, "extended"), p.admin.newBranch(shop, "patched"), p.admin.newBranch(shop, "left")
	p.asOwner(shop, "extended", "INSERT INTO kept VALUES (1)")

	// They run out during a downtime far longer than the grace.
	p.stopWorker()
	p.runOut(extended)
	p.runOut(patched)
	p.startWorker()
	p.awaitStatus(branchPath(patched), "expired")
	p.admin.patch(branchPath(left), object{"expires_at": time.Now().Add(2 * time.Second)}).is(200)
	p.awaitStatus(branchPath(left), "expired")
	p.lastEvent().has(object{"event": "BRANCH_EXPIRED", "actor_id": "system", "metadata.slug": "left"})
	p.admin.get(shop.path).has(object{"branch_count": 4})
	p.admin.post(shop.path+"/branches", object{"slug": "child", "source_branch_id": left.text("id")}).fails(409, "INVALID_STATE")

	p.admin.post(branchPath(extended)+"/extend", nil).is(200).has(object{"status": "active"})
	p.admin.patch(branchPath(patched), object{"lifespan": "7d"}).is(200).has(object{"status": "active"})
	p.lastEvent().has(object{"event": "BRANCH_UPDATED", "metadata.old.status": "expired", "metadata.new.status": "active"})
	p.outlastGrace()
	p.awaitStatus(branchPath(left), "deleted")
	p.lastEvent().has(object{"event": "BRANCH_DELETED", "actor_id": "system"})
	p.admin.post(branchPath(left)+"/extend", nil).fails(409, "INVALID_STATE")
	equal(t, "databases", p.inCluster(shop.text("app_key")+"_dev_br"), []string{extended.text("database_name"), patched.text("database_name")})
	equal(t, "rows", p.texts(p.asOwner(shop, "extended"), "SELECT id::text FROM kept"), []string{"1"})
}

func TestAnExtensionThatRacesWithTheDropWinsWholeOrIsRefused(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject()
	var branches []reply
	for i := range 4 {
		branches = append(branches, p.admin.newBranch(shop, fmt.Sprint("pr-", i)))
		p.runOut(branches[i])
	}
	p.awaitStatus(branchPath(branches[3]), "expired")

	// The worker has listed every branch as due by the time that it queues for this lock.
	gate, err := p.catalog.Begin(t.Context())
	must(t, err)
	defer func() { _ = gate.Rollback(t.Context()) }()
	p.texts(gate, "SELECT id FROM projects FOR NO KEY UPDATE")
	p.outlastGrace()
	awaitQueue := func(n int) {
		eventually(t, "they wait for the lock", func() bool {
			return len(p.texts(p.catalog, "SELECT pid::text FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'")) >= n
		})
	}
	awaitQueue(1)
	answers, done := make([]reply, len(branches)), make(chan map[string]int, 1)
	go func() {
		done <- race(len(branches), func(i int) reply {
			answers[i] = p.admin.post(branchPath(branches[i])+"/extend", nil)
			return answers[i]
		})
	}()
	awaitQueue(1 + len(branches))
	must(t, gate.Commit(t.Context()))
	t.Log(<-done)

	p.restartWorker()
	for i, branch := range branches {
		if answers[i].status == 200 {
			p.asOwner(shop, branch.text("slug"), "SELECT")
			equal(t, "events", p.eventsOfBranch(branch), []string{"BRANCH_CREATED", "BRANCH_EXPIRED", "BRANCH_EXTENDED"})
			continue
		}
		answers[i].fails(409, "INVALID_STATE")
		p.awaitStatus(branchPath(branch), "deleted")
		equal(t, "its database", p.inCluster(branch.text("database_name")), nil)
	}
}
