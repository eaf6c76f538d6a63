package control_test

import "testing"

func TestAnExtensionFromTheOperatorsListIsInstalledOnceAndCopied(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject()
	path := "/v1/branches/" + shop.mainID + "/extensions"
	wanted := object{"name": "pg_buffercache", "schema": "Odd schema"} // It comes with PostgreSQL, and needs a superuser.
	p.admin.post(path, wanted).invalid("name", "postgis, vector")
	p.admin.patch(shop.path+"/policy", object{"allowed_extensions": "a; b"}).invalid("allowed_extensions", "commas")
	p.admin.patch(shop.path+"/policy", object{"allowed_extensions": "pg_buffercache, absent"}).is(200)
	p.admin.get(path).is(200).has(object{"available": []string{"pg_buffercache"}, "data.0.name": "plpgsql", "data.1": nil})

	p.admin.post(path, object{"name": "pg_buffercache", "schema": "pg_catalog"}).invalid("schema", "PostgreSQL's own")
	p.admin.post(path, object{"name": "absent"}).fails(400, "VALIDATION_ERROR").says("operator must install")
	installed := p.admin.post(path, wanted).is(201).has(wanted)
	p.lastEvent().has(object{"event": "EXTENSION_INSTALLED", "metadata.extension": "pg_buffercache"})
	events := p.events(shop.id)
	for range 2 {
		equal(t, "asked for again", p.admin.keyed("again").post(path, object{"name": "pg_buffercache"}).is(200).raw, installed.raw)
	}
	equal(t, "events", p.events(shop.id), events)
	p.admin.post(path, object{"name": "pg_buffercache", "schema": "public"}).fails(409, "INVALID_STATE").says("Odd schema")

	path = "/v1/branches/" + p.admin.newBranch(shop, "child").text("id") + "/extensions"
	first := p.admin.get(path + "?limit=1").is(200).has(object{"available": []string{}, "data.0.schema": "Odd schema", "data.0.version": installed.at("version")})
	p.admin.get(path + "?cursor=" + first.text("pagination.cursor")).is(200).has(object{"data.0.name": "plpgsql", "pagination.has_more": false})
}
