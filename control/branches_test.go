package control_test

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

func lifeOf(t *testing.T, r reply) time.Duration {
	t.Helper()
	start, err := time.Parse(time.RFC3339, r.text("created_at"))
	must(t, err)
	end, err := time.Parse(time.RFC3339, r.text("expires_at"))
	must(t, err)
	return end.Sub(start)
}

func TestABranchHasItsSourcesSchemaAndOnlyTheChosenRows(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject(object{"copy_tables": []string{"public.plans", "public.gone"}})
	p.asOwner(shop, "main", "CREATE TABLE orders AS SELECT 'order' AS name; CREATE TABLE plans AS SELECT 'plan' AS name")

	child := p.admin.newBranch(shop, "add-coupons").has(object{
		"status": "active", "source_branch_id": shop.mainID, "lifespan": "7d", "protected": false,
		"database_name": "sq_" + shop.text("app_key") + "_dev_br_add-coupons", "credentials.slug": "add-coupons",
	})
	if !strings.Contains(child.text("warnings.0"), "public.gone") {
		t.Errorf("no warning names the missing table: %s", child.raw)
	}
	conn := p.asOwner(shop, "add-coupons", "CREATE TABLE coupons (code text)")
	equal(t, "rows", p.texts(conn, "TABLE orders UNION ALL TABLE plans"), []string{"plan"})

	p.admin.post(shop.path+"/branches", object{"slug": "nested", "source_branch_id": child.text("id")}).is(201)
	p.asOwner(shop, "nested", "TABLE coupons")
	p.admin.post(shop.path+"/branches", object{"slug": "plain", "source_branch_id": "br_main"}).is(201).has(object{"source_branch_id": shop.mainID})

	equal(t, "slugs", p.admin.get(shop.path+"/branches").column("slug"), []string{"main", "add-coupons", "nested", "plain"})
	equal(t, "by slug", p.admin.get(shop.path+"/branches?slug=add-coupons&status=active").column("id"), []string{child.text("id")})
	p.admin.get(shop.path).has(object{"branch_count": 4})
	equal(t, "events", p.events(shop.id), []string{"PROJECT_CREATED", "BRANCH_CREATED", "BRANCH_CREATED", "BRANCH_CREATED"})
}

func TestLifespansSetTheExpiry(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject(object{"default_lifespan": "6m"})
	p.stopWorker()
	create := func(body object) reply { return p.admin.async().post(shop.path+"/branches", body).is(202) }
	const day = 24 * time.Hour
	for lifespan, want := range map[string]time.Duration{"7d": 7 * day, "1m": 30 * day, "1y": 365 * day} {
		equal(t, lifespan, lifeOf(t, create(object{"slug": "for-" + lifespan, "lifespan": lifespan})), want)
	}
	equal(t, "default", lifeOf(t, create(object{"slug": "default"})), 180*day)
	create(object{"slug": "kept", "lifespan": "forever"}).has(object{"expires_at": nil})
	end := time.Now().Add(time.Hour).Truncate(time.Second)
	create(object{"slug": "short", "expires_at": end.In(time.FixedZone("", 3600))}).has(object{"lifespan": "custom", "expires_at": end.UTC()})
}

func TestABadBranchRequestChangesNothing(t *testing.T) {
	p := newPlatform(t)
	shop, other := p.admin.newProject(), p.admin.newProject()
	create := func(body object) reply { return p.admin.post(shop.path+"/branches", body) }
	soon := time.Now().Add(time.Hour)
	create(object{"slug": "Feature/X"}).invalid("slug", "lower-case")
	create(object{"slug": strings.Repeat("a", 48)}).invalid("slug", "at most 40 characters")
	create(object{"slug": "abc", "lifespan": "2d"}).invalid("lifespan", "7d, 1m, 6m, 1y, forever")
	create(object{"slug": "abc", "lifespan": "7d", "expires_at": soon}).invalid("expires_at", "not both")
	create(object{"slug": "abc", "expires_at": "2001-01-01T00:00:00Z"}).invalid("expires_at", "future")
	create(object{"slug": "abc", "expires_at": "9999-12-31T23:59:59-23:00"}).invalid("expires_at", "within 1y")
	create(object{"slug": "abc", "expires_at": "2030-06-30t23:59:60z"}).invalid("expires_at", "RFC 3339")
	create(object{"slug": "abc", "copy": "rows"}).invalid("copy", "data")
	create(object{"slug": "abc", "source_branch_id": other.mainID}).fails(404, "NOT_FOUND").has(object{"field": "source_branch_id"})
	create(object{"slug": "main"}).fails(409, "BRANCH_ALREADY_EXISTS")
	equal(t, "events", p.events(shop.id), []string{"PROJECT_CREATED"})
}

func TestRacingBranchesNeverPassTheLimit(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject(object{"max_branches": 6})
	create := func(slug string) reply { return p.admin.post(shop.path+"/branches", object{"slug": slug}) }
	equal(t, "one slug", race(10, func(int) reply { return create("same") }), map[string]int{"201": 1, "BRANCH_ALREADY_EXISTS": 9})
	equal(t, "many slugs", race(30, func(i int) reply { return create(fmt.Sprintf("pr-%d", i)) }), map[string]int{"201": 4, "BRANCH_LIMIT_REACHED": 26})
	create("more").fails(429, "BRANCH_LIMIT_REACHED").has(object{"limit": 6, "current": 6})
}

func TestADatabaseNameBelongsToOneBranchOnThePlatform(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject()
	p.admin.newProject(object{"app_key": shop.text("app_key") + "_dev_br", "env": "prod"})
	p.admin.post(shop.path+"/branches", object{"slug": "prod"}).fails(409, "NAME_TAKEN").has(object{"field": "slug"})
	p.admin.newBranch(shop, "dev")
	p.admin.post("/v1/projects", projectBody(object{"app_key": shop.text("app_key") + "_dev_br"})).fails(409, "NAME_TAKEN").has(object{"field": "app_key"})
}

func TestAFailedBranchKeepsItsReasonUntilItIsReplaced(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject(object{"max_branches": 2, "copy_tables": []string{"public.plans"}})
	main := p.asOwner(shop, "main", `
		CREATE FUNCTION at_home() RETURNS boolean LANGUAGE sql AS $$ SELECT current_database() LIKE 'sq%dev' $$;
		CREATE TABLE plans (id int CONSTRAINT only_in_main CHECK (at_home()));
		INSERT INTO plans VALUES (1)`)

	failed := p.admin.post(shop.path+"/branches", object{"slug": "try"}).fails(500, "PROVISIONING_FAILED").says("only_in_main")
	failedPath := "/v1/branches/" + failed.text("id")
	p.admin.get(failedPath).is(200).has(object{"status": "failed", "failure": failed.text("message")})
	p.lastEvent().has(object{"event": "BRANCH_FAILED", "actor_id": "system", "metadata.reason": failed.text("message")})
	equal(t, "its databases", p.inCluster(shop.text("app_key")+"_dev_br"), nil)
	p.admin.get(failedPath+"/credentials").fails(409, "INVALID_STATE")
	p.admin.post(shop.path+"/branches", object{"slug": "child", "source_branch_id": failed.text("id")}).fails(409, "INVALID_STATE")

	p.texts(main, "ALTER TABLE plans DROP CONSTRAINT only_in_main")
	p.admin.newBranch(shop, "try")
	p.lastEvent().has(object{"event": "BRANCH_CREATED", "metadata.replaces_branch_id": failed.text("id")})
	equal(t, "listed", p.admin.get(shop.path+"/branches").column("status"), []string{"active", "active"})
	equal(t, "deleted", p.admin.get(shop.path+"/branches?status=deleted").column("id"), []string{failed.text("id")})
}

func TestAReplacementDropsWhatTheFailedBranchLeft(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject()
	id := p.admin.newBranch(shop, "try").text("id")
	p.asOwner(shop, "try", "CREATE TABLE stale (id int)")
	p.exec("UPDATE branches SET status = 'deleting' WHERE id = $1", id)
	p.exec("UPDATE branches SET status = 'failed', needs_cleanup = true WHERE id = $1", id)
	p.admin.newBranch(shop, "try")
	equal(t, "tables", p.texts(p.asOwner(shop, "try"), "SELECT relname::text FROM pg_stat_user_tables"), nil)
}
