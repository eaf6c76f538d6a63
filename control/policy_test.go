package control_test

import (
	"os"
	"strings"
	"testing"
)

func TestAProjectsPolicyValueWinsUntilNullRestoresThePlatforms(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProjectRecord()
	own := shop.path + "/policy"
	first := func(value, fallback int, source string) object {
		return object{"data.0.name": "max_branches", "data.0.value": value, "data.0.default": fallback, "data.0.source": source, "data.0.min": 1, "data.0.max": 1000}
	}
	p.admin.get(own).is(200).has(first(10, 10, "default"))
	p.admin.patch(own, object{"max_branches": 30, "max_pool_size": 10}).is(200).has(first(30, 10, "project"))
	p.admin.patch(shop.path, object{"pool_size": 11}).invalid("pool_size", "from 1 to 10")
	for range 2 {
		p.admin.patch("/v1/policy", object{"max_branches": 20}).is(200).has(first(20, 10, "platform"))
	}
	p.admin.get("/v1/audit?event=POLICY_UPDATED").has(object{"data.1": nil, "data.0.metadata": object{"old": object{"max_branches": 10}, "new": object{"max_branches": 20}}})
	p.admin.get(own).has(first(30, 20, "project"))
	p.admin.patch(own, object{"max_branches": nil}).is(200).has(first(20, 20, "platform"))
	p.lastEvent().has(object{"project_id": shop.id, "metadata": object{"old": object{"max_branches": 30}, "new": object{"max_branches": 20}}})
}

func TestNewProjectsTakeTheirDefaultsFromPolicy(t *testing.T) {
	p := newPlatform(t)
	p.admin.patch("/v1/policy", object{
		"max_branches": 15, "default_pool_size": 5, "default_storage_quota_gib": 7.5, "max_storage_quota_gib": 50,
		"default_network_mode": "public_runtime", "default_lifespan_dev": "6m",
	}).is(200)
	p.admin.newProjectRecord().has(object{"max_branches": 15, "pool_size": 5, "storage_quota_gib": 7.5, "network_mode": "public_runtime", "default_lifespan": "6m"})
}

func TestMaxBranchesFollowsItsCeiling(t *testing.T) {
	p := newPlatform(t)
	atCeiling, lowered, pinned := p.admin.newProjectRecord(), p.admin.newProjectRecord(object{"max_branches": 5}), p.admin.newProjectRecord()
	p.admin.patch(pinned.path+"/policy", object{"max_branches": 12}).is(200)
	for _, step := range []struct{ ceiling, atCeiling, lowered int }{{20, 20, 5}, {8, 8, 5}, {3, 3, 3}} {
		p.admin.patch("/v1/policy", object{"max_branches": step.ceiling}).is(200)
		p.admin.get(atCeiling.path).has(object{"max_branches": step.atCeiling})
		p.admin.get(lowered.path).has(object{"max_branches": step.lowered})
		p.admin.get(pinned.path).has(object{"max_branches": 12})
	}
}

func TestABadPolicyValueIsRefusedWithAllBesideIt(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProjectRecord()
	p.admin.patch(shop.path+"/policy", object{"min_storage_quota_gib": 2}).is(200)
	for _, c := range []struct {
		name  string
		value any
		words string
	}{
		{"max_branches", 0, "from 1 to 1000"}, {"max_branches", 2.5, "whole number"}, {"max_branches", "5", "whole number"},
		{"default_network_mode", "open", "restricted, public_runtime"}, {"max_twigs", nil, "max_branches"},
		{"max_pool_size", 10, "default_pool_size"}, {"default_storage_quota_gib", 6, "max_storage_quota_gib"}, {"max_storage_quota_gib", 1, shop.id},
	} {
		p.admin.patch("/v1/policy", object{"audit_retention_months": 12, c.name: c.value}).invalid(c.name, c.words)
	}
	p.admin.patch(shop.path+"/policy", object{"default_pool_size": 5}).invalid("default_pool_size", "/v1/policy")
	equal(t, "stored", p.texts(p.catalog, "SELECT name FROM policy_values"), []string{"min_storage_quota_gib"})
}

func TestTheManualNamesEveryPolicyValue(t *testing.T) {
	p := newPlatform(t)
	manual, err := os.ReadFile("../docs/reference/limits.md")
	must(t, err)
	for _, name := range p.admin.get("/v1/policy").is(200).has(object{"pagination.has_more": false}).column("name") {
		equal(t, name+" is in docs/reference/limits.md", strings.Contains(string(manual), "`"+name+"`"), true)
	}
}

func TestAProjectOverItsQuotaGetsNoNewBranch(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProjectRecord()
	for _, usedGiB := range []float64{0.375, 1} {
		p.exec("UPDATE projects SET storage_used_bytes = $1", int64(usedGiB*(1<<30)))
		p.admin.post(shop.path+"/branches", object{"slug": "more"}).fails(409, "STORAGE_QUOTA_EXCEEDED").has(object{"limit": 0.25, "current": usedGiB})
	}
	p.admin.patch(shop.path, object{"storage_quota_gib": 1.1}).is(200)
	p.admin.async().post(shop.path+"/branches", object{"slug": "more"}).is(202)
}
