package control_test

import (
	"strings"
	"testing"
)

func TestANewProjectHasItsDefaultsRolesAndMainBranch(t *testing.T) {
	p := newPlatform(t)
	userID, user := p.newUser()
	shop := user.newProject(object{"name": "Café 店 <b>"})
	key := shop.text("app_key")
	shop.has(object{
		"name": "Café 店 <b>", "status": "active", "default_lifespan": "7d", "max_branches": 10, "network_mode": "restricted",
		"storage_quota_gib": 0.25, "tags": object{}, "pool_mode": "transaction", "pool_size": 20, "copy_tables": []string{},
		"team": []object{{"user_id": userID, "role": "owner"}}, "branch_count": 1, "created_by": userID,
		"main_branch.slug": "main", "main_branch.status": "active", "main_branch.protected": true, "main_branch.lifespan": "forever",
		"main_branch.expires_at": nil, "main_branch.database_name": "sq_" + key + "_dev", "credentials.role": key + "_dev_rw",
	})
	equal(t, "the cluster", p.inCluster(key), []string{key + "_dev_owner", key + "_dev_ro", key + "_dev_rw", "sq_" + key + "_dev"})
	p.asOwner(shop, "main", "CREATE TABLE orders (id int)")
	equal(t, "events", p.events(shop.id), []string{"PROJECT_CREATED"})
	p.lastEvent().has(object{
		"actor_id": userID, "actor_email": user.get("/v1/me").text("email"), "actor_ip": "127.0.0.1",
		"metadata": object{"app_key": key, "env": "dev", "network_mode": "restricted"},
	})
	if !strings.HasSuffix(shop.text("created_at"), "Z") {
		t.Errorf("created_at is not in UTC: %s", shop.text("created_at"))
	}
	user.newProject(object{"app_key": key, "env": "staging"}).has(object{"default_lifespan": "1m"})
	user.newProject(object{"app_key": key, "env": "prod"}).has(object{"default_lifespan": "1y"})
}

func TestSimultaneousCreationsOfOneProjectHaveOneWinner(t *testing.T) {
	p := newPlatform(t)
	body := projectBody()
	answers := race(20, func(int) reply { return p.admin.post("/v1/projects", body) })
	equal(t, "answers", answers, map[string]int{"201": 1, "PROJECT_ALREADY_EXISTS": 19})
	equal(t, "events", p.texts(p.catalog, "SELECT event FROM audit_events WHERE project_id IS NOT NULL"), []string{"PROJECT_CREATED"})
}

func TestAForeignNameIsNeverAdoptedAndTheCreationCanBeRepeated(t *testing.T) {
	p := newPlatform(t)
	for kind, pattern := range map[string]string{"ROLE": "KEY_dev_rw", "DATABASE": "sq_KEY_dev"} {
		body := projectBody()
		key := body["app_key"].(string)
		foreign := strings.Replace(pattern, "KEY", key, 1)
		p.exec("CREATE " + kind + " " + foreign)

		failed := p.admin.post("/v1/projects", body).fails(409, "NAME_TAKEN").says(foreign)
		equal(t, "the cluster", p.inCluster(key), []string{foreign})
		equal(t, "events", p.events(failed.text("id")), []string{"PROJECT_CREATED", "PROJECT_FAILED"})
		p.admin.get("/v1/projects/" + failed.text("id")).is(200).has(object{"status": "deleted", "failure": failed.text("message")})
		p.admin.get("/v1/jobs/" + failed.text("job_id")).is(200).has(object{"status": "failed", "error": "NAME_TAKEN"})
		p.admin.patch("/v1/projects/"+failed.text("id"), object{"name": "x"}).fails(409, "INVALID_STATE")

		p.exec("DROP " + kind + " " + foreign)
		p.admin.post("/v1/projects", body).is(201)
	}
	equal(t, "listed", p.admin.get("/v1/projects").column("status"), []string{"active", "active"})
	equal(t, "listed as deleted", p.admin.get("/v1/projects?status=deleted").column("status"), []string{"deleted", "deleted"})
}

func TestTheLongestAppKeyWorksButLeavesNoRoomForBranches(t *testing.T) {
	p := newPlatform(t)
	key := newAppKey()
	key += strings.Repeat("x", 48-len(key))
	long := p.admin.newProject(object{"app_key": key, "env": "staging"})
	equal(t, "the session", p.texts(p.asOwner(long, "main"), "SELECT current_user || ' ' || current_database()"),
		[]string{key + "_staging_owner sq_" + key + "_staging"})
	p.admin.post(long.path+"/branches", object{"slug": "abc"}).invalid("slug", "shorter app_key")
}

func TestProjectsAreFilteredByEnvAndByAllTags(t *testing.T) {
	p := newPlatform(t)
	a := p.admin.newProject(object{"tags": object{"team": "pay", "url": "https://a"}}).id
	b := p.admin.newProject(object{"tags": object{"team": "pay"}, "env": "prod"}).id
	for query, want := range map[string][]string{
		"": {a, b}, "env=prod": {b}, "status=creating": nil, "tags=team:pay": {a, b}, "tags=team:pay&tags=url:https://a": {a},
		"tags=team:pay&tags=team:ops": nil, "tags=team:pay&env=staging": nil,
	} {
		equal(t, query, p.admin.get("/v1/projects?"+query).is(200).column("id"), want)
	}
	first := p.admin.get("/v1/projects?limit=1").has(object{"data.0.id": a, "pagination.has_more": true})
	p.admin.get("/v1/projects?limit=1&cursor=" + first.text("pagination.cursor")).
		has(object{"data.0.id": b, "pagination": object{"cursor": nil, "has_more": false}})
}

func TestAPatchChangesOnlyWhatItNames(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject(object{"tags": object{"a": "1", "b": "2"}, "pool_size": 5, "copy_tables": []string{"public.plans"}})
	p.admin.patch(shop.path, object{"network_mode": "public_all", "tags": object{"c": "3"}, "pool_size": 5, "env": "dev"}).is(200).
		has(object{"network_mode": "public_all", "tags": object{"c": "3"}, "pool_size": 5, "name": "Shop", "copy_tables": []string{"public.plans"}})
	p.lastEvent().has(object{"metadata": object{
		"old": object{"network_mode": "restricted", "tags": object{"a": "1", "b": "2"}},
		"new": object{"network_mode": "public_all", "tags": object{"c": "3"}},
	}})

	whole := p.admin.get(shop.path).is(200)
	equal(t, "after repeating every field", p.admin.patch(shop.path, whole.raw).is(200).raw, whole.raw)
	p.admin.patch(shop.path, object{"env": "prod", "name": "Other"}).invalid("env", "cannot be changed")
	p.admin.patch(shop.path, object{"app_key": "other"}).invalid("app_key", "cannot be changed")
	p.admin.patch(shop.path, object{"max_branches": 11}).invalid("max_branches", "from 1 to 10").has(object{"limit": 10, "current": 11})
	p.exec("UPDATE projects SET storage_used_bytes = 200 << 20")
	p.admin.patch(shop.path, object{"storage_quota_gib": 0.1}).invalid("storage_quota_gib", "in use")
	equal(t, "events", p.events(shop.id), []string{"PROJECT_CREATED", "PROJECT_UPDATED"})
}

func TestSimultaneousPatchesAllTakeEffect(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject()
	patches := []object{{"name": "New"}, {"pool_size": 3}, {"max_branches": 2}, {"default_lifespan": "6m"}, {"storage_quota_gib": 1.5}}
	equal(t, "answers", race(len(patches), func(i int) reply { return p.admin.patch(shop.path, patches[i]) }), map[string]int{"200": 5})
	for _, patch := range patches {
		p.admin.get(shop.path).has(patch)
	}
}
