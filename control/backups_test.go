package control_test

import (
	"crypto/sha256"
	"fmt"
	"os"
	"strings"
	"testing"
)

func TestABackupOutlivesItsBranchAndComesBackAsANewOne(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject()
	child := p.admin.newBranch(shop, "child").text("id")
	p.asOwner(shop, "child", twoOrders)
	p.stopWorker()
	p.exec("UPDATE branches SET status = 'expired', expired_at = now() WHERE id = $1", child)
	path := "/v1/backups/" + p.admin.async().post("/v1/branches/"+child+"/backups", nil).is(202).text("id")
	deletion := p.admin.async().delete("/v1/branches/" + child).is(202)
	p.startWorker()
	p.admin.awaitJob(deletion.text("job_id")).has(object{"status": "succeeded"})
	p.exec("DELETE FROM branches WHERE id = $1", child) // As the purge does in time.

	archive := p.admin.get(path + "/download").is(200).raw
	equal(t, "it is pg_dump's archive", strings.HasPrefix(archive, "PGDMP"), true)
	p.admin.get(path).is(200).has(object{
		"status": "available", "kind": "manual", "branch_slug": "child", "expires_at": nil,
		"size_bytes": len(archive), "sha256": fmt.Sprintf("%x", sha256.Sum256([]byte(archive))),
	})
	restore := func(int) reply {
		return p.admin.keyed("once").post(path+"/restore", object{"slug": "child", "lifespan": "1m"})
	}
	equal(t, "answers", race(3, restore), map[string]int{"201": 3})
	restored := restore(0).has(object{"source_branch_id": child, "copy": "data", "lifespan": "1m", "credentials.slug": "child"})
	equal(t, "rows", p.orders(shop, "child"), []string{"1", "2"})
	p.admin.post("/v1/branches/"+restored.text("id")+"/reset", nil).fails(409, "INVALID_STATE").says("has been deleted")

	p.admin.delete(path).is(200).has(object{"status": "deleted"})
	p.admin.get(path+"/download").fails(409, "INVALID_STATE")
	equal(t, "listed", p.admin.get(shop.path+"/backups").column("id"), nil)
	files, err := p.store.ListEverywhere(t.Context(), shop.id)
	must(t, err)
	equal(t, "archives left", len(files), 0)
}

func TestARestoreInPlaceCanBeTakenBack(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject()
	main := p.asOwner(shop, "main", twoOrders)
	backup := p.admin.post("/v1/branches/"+shop.mainID+"/backups", nil).is(201).text("id")
	p.texts(main, "UPDATE orders SET id = id + 10")
	restore := func(id string) reply {
		return p.admin.post("/v1/backups/"+id+"/restore", object{"branch_id": shop.mainID, "confirm": "main"})
	}
	previous := restore(backup).is(200).has(object{"id": shop.mainID, "status": "active", "copy": nil, "warnings": nil}).text("previous_backup_id")
	equal(t, "restored rows", p.orders(shop, "main"), []string{"1", "2"})
	p.admin.get("/v1/backups/" + previous).has(object{"kind": "before_restore", "status": "available"})
	restore(previous).is(200)
	equal(t, "rows as before", p.orders(shop, "main"), []string{"11", "12"})
	equal(t, "credentials", p.admin.get("/v1/branches/"+shop.mainID+"/credentials").body, shop.at("credentials"))

	must(t, os.Remove(p.store.Describe(p.store.Locate(shop.id, backup))))
	restore(backup).fails(500, "PROVISIONING_FAILED").has(object{"id": shop.mainID}).says("missing")
	equal(t, "rows after a failure", p.orders(shop, "main"), []string{"11", "12"})
}
