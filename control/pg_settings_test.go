package control_test

import "testing"

func settings(values object) object { return object{"pg_settings": values} }

func TestSettingsAreMergedAndGoWithTheContent(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject()
	main := "/v1/branches/" + shop.mainID
	inForce := func(slug string) []string {
		return p.texts(p.asOwner(shop, slug), "SELECT current_setting(name) FROM unnest(ARRAY['search_path', 'timezone', 'lock_timeout', 'jit']) AS name")
	}
	p.admin.patch(main, settings(object{"search_path": `"it's; odd", public`, "TimeZone": "Asia/Tokyo", "lock_timeout": 1500, "jit": false, "work_mem": "8MB"})).is(200)
	stored := object{"search_path": `"it's; odd", public`, "timezone": "Asia/Tokyo", "lock_timeout": "1500", "jit": "off"}
	p.admin.patch(main, settings(object{"work_mem": nil, "jit": "off"})).is(200).has(settings(stored))
	p.lastEvent().has(object{"event": "BRANCH_UPDATED", "metadata.old.pg_settings.work_mem": "8MB", "metadata.new": settings(stored)})
	want := []string{`"it's; odd", public`, "Asia/Tokyo", "1500ms", "off"}
	equal(t, "main's", inForce("main"), want)

	child := "/v1/branches/" + p.admin.newBranch(shop, "child").has(settings(stored)).text("id")
	equal(t, "a child's", inForce("child"), want)
	backup := p.admin.post(child+"/backups", nil).is(201).text("id")
	p.admin.patch(child, object{"pg_settings": object{"timezone": "Europe/Oslo"}, "lifespan": "1y"}).is(200).
		has(object{"pg_settings.timezone": "Europe/Oslo", "lifespan": "1y"})
	p.admin.post(child+"/reset", nil).is(200).has(settings(stored))
	equal(t, "after a reset", inForce("child"), want)
	p.admin.patch(main, settings(object{"timezone": nil})).is(200)
	p.admin.post("/v1/backups/"+backup+"/restore", object{"slug": "restored"}).is(201).has(settings(stored))
	equal(t, "after a restore", inForce("restored"), want)
}

func TestNoAllowedSettingKeepsThePlatformFromItsWork(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject()
	p.asOwner(shop, "main", `CREATE TABLE orders AS SELECT 0.1::float8 + 0.2 AS id, timestamptz '2030-02-01 00:00Z' AS at, interval '-1 day -2h' AS late`)
	p.admin.patch("/v1/branches/"+shop.mainID, settings(object{
		"statement_timeout": 1, "lock_timeout": 1, "idle_in_transaction_session_timeout": 1, "search_path": "", "work_mem": "64kB",
		"datestyle": "SQL, DMY", "intervalstyle": "sql_standard", "timezone": "Asia/Kolkata", "extra_float_digits": -15, "bytea_output": "escape",
		"default_transaction_isolation": "serializable", "client_min_messages": "debug5",
	})).is(200)
	child := "/v1/branches/" + p.admin.newDataBranch(shop, "child").text("id")
	for _, route := range []string{"/metrics", "/tables", "/extensions", "/diff"} {
		p.admin.get(child + route).is(200)
	}
	p.admin.post("/v1/backups/"+p.admin.post(child+"/backups", nil).is(201).text("id")+"/restore", object{"slug": "restored"}).is(201)
	p.admin.post(child+"/reset", object{"copy": "schema"}).is(200)
	restored := p.admin.get(shop.path + "/branches?slug=restored").text("data.0.id")
	p.admin.patch("/v1/branches/"+restored, settings(object{"statement_timeout": nil})).is(200)
	equal(t, "the row is exact", p.texts(p.asOwner(shop, "restored"),
		`SELECT (id = 0.1::float8 + 0.2 AND at = '2030-02-01 00:00Z' AND late = - interval '26h')::text FROM public.orders`), []string{"true"})
}

func TestARefusedSettingChangesNothing(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProjectRecord()
	path := "/v1/branches/" + p.admin.newBranchRecord(shop, "child")
	before, ask := p.admin.get(path), p.admin.async()
	for _, c := range []struct {
		name  string
		value any
		words string
	}{
		{"timezone", "Mars/Olympus", "PostgreSQL refuses"}, {"statement_timeout", "soon", "PostgreSQL refuses"}, {"work_mem", 1, "outside the valid range"},
		{"search_path", `"open`, "syntax"}, {"Jit", "on", "twice"}, {"lock_timeout", []int{1}, "must be"},
		{"role", "postgres", "choose from"}, {"session_preload_libraries", "auto_explain", "choose from"}, {"temp_file_limit", nil, "choose from"},
	} {
		ask.patch(path, object{"lifespan": "1y", "pg_settings": object{"jit": "off", c.name: c.value}}).fails(400, "VALIDATION_ERROR").says(c.words)
	}
	ask.patch(path, object{"slug": "other", "pg_settings": object{"jit": "off"}}).invalid("pg_settings", "two requests")
	ask.patch(path, settings(object{"jit": nil})).is(200)
	equal(t, "the branch", p.admin.get(path).unsampled(), before.unsampled())

	ask.patch(path, settings(object{"jit": "off"})).is(202)
	takeBack := func(int) reply { return ask.patch(path, settings(object{"jit": nil})) }
	equal(t, "changes behind one that waits", race(10, takeBack), map[string]int{"202": 9, "RATE_LIMITED": 1})
}
