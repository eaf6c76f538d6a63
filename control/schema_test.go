package control_test

import (
	"strings"
	"testing"
)

func TestTablesArePagedByName(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject()
	long := strings.Repeat("é", 31)
	owner := p.asOwner(shop, "main", `
		CREATE TABLE customers (id int PRIMARY KEY, email text UNIQUE);
		CREATE TABLE orders (id int DEFAULT 1, customer int REFERENCES customers) PARTITION BY LIST (id);
		CREATE TABLE orders_1 PARTITION OF orders DEFAULT;
		CREATE SCHEMA `+long+`; CREATE VIEW `+long+"."+long+` AS SELECT 1; CREATE VIEW `+long+`.ü AS SELECT 1`)
	tables := "/v1/branches/" + shop.mainID + "/tables"
	first := p.admin.get(tables + "?limit=2").is(200).has(object{
		"data.0.primary_key": []string{"id"}, "data.0.unique_keys.0.columns": []string{"email"},
		"data.1.foreign_keys.0.references": object{"schema": "public", "name": "customers"}, "data.1.columns.0.default": "1",
	})
	p.texts(owner, "CREATE TABLE accounts ()")
	second := p.admin.get(tables + "?limit=2&cursor=" + first.text("pagination.cursor")).is(200)
	equal(t, "the second page", second.column("name"), []string{"orders_1", long})
	p.admin.get(tables + "?cursor=" + second.text("pagination.cursor")).is(200).has(object{"data.0.name": "ü", "pagination.has_more": false})
	p.admin.get(tables+"?cursor=AAAA").invalid("cursor", "not one of this list")
	p.admin.get("/v1/branches/"+shop.mainID+"/extensions?cursor="+first.text("pagination.cursor")).invalid("cursor", "not one of this list")
}

func TestADiffLeadsFromTheSourceOrFromAnotherBranchOfTheProject(t *testing.T) {
	p := newPlatform(t)
	shop, foreign := p.admin.newProject(), p.admin.newProjectRecord()
	p.startWorker()
	p.asOwner(shop, "main", "CREATE TABLE orders (id int)")
	child := p.admin.newBranch(shop, "child").text("id")
	diff := func(id, query string) reply { return p.admin.get("/v1/branches/" + id + "/diff" + query) }
	diff(child, "").is(200).has(object{"identical": true, "changes": []any{}, "diff": "", "against": shop.mainID})

	p.asOwner(shop, "child", "ALTER TABLE orders ADD coupon text")
	diff(child, "?against=br_main").is(200).has(object{"identical": false, "changes.0.kind": "column", "changes.0.change": "added"})
	diff(shop.mainID, "?against="+child).is(200).has(object{"changes.0.change": "removed"})
	diff(shop.mainID, "").invalid("against", "main has no source")
	diff(child, "?against="+foreign.mainID).fails(404, "NOT_FOUND").has(object{"field": "against"})

	orphan := p.admin.post(shop.path+"/branches", object{"slug": "orphan", "source_branch_id": child}).is(201).text("id")
	p.admin.delete("/v1/branches/" + child).is(200)
	diff(orphan, "").fails(409, "INVALID_STATE").says("has been deleted")
	diff(orphan, "?against="+child).fails(409, "INVALID_STATE")
	diff(child, "").fails(409, "INVALID_STATE")
}
