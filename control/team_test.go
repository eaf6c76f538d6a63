package control_test

import (
	"strings"
	"testing"
)

func TestAMemberJoinsChangesRoleAndLeavesWithTheirOwnRules(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProjectRecord(object{"network_rules": []object{{"cidr": "192.0.2.9"}}})
	team, rules := shop.path+"/team", shop.path+"/network/rules"
	id, user := p.newUser()
	email := user.get("/v1/me").text("email")

	p.admin.post(team, object{"email": "nobody@example.com", "role": "viewer"}).fails(404, "NOT_FOUND").says("POST /v1/users")
	p.admin.post(team, object{"role": "viewer"}).invalid("user_id", "or by email")
	p.admin.post(team, object{"email": strings.ToUpper(email), "role": "viewer"}).is(201).has(object{"user_id": id, "email": email})
	for range 2 {
		p.admin.post(team, object{"user_id": id, "role": "owner"}).is(200).has(object{"role": "owner"})
	}
	p.lastEvent().has(object{"metadata": object{"user_id": id, "email": email, "old_role": "viewer", "new_role": "owner"}})
	first := user.get(team + "?limit=1").is(200).has(object{"data.0.email": "admin@localhost", "data.0.name": "Admin", "data.1": nil})
	user.get(team + "?cursor=" + first.text("pagination.cursor")).has(object{"data.0.user_id": id, "data.0.email": email, "data.0.role": "owner", "data.1": nil})
	for _, cidr := range []string{"192.0.2.1", "2001:db8::/32"} {
		user.post(rules, object{"cidr": cidr}).is(201)
	}

	removed := p.admin.delete(team + "/" + id).is(200).has(object{"removed_rules.0.cidr": "192.0.2.1/32", "removed_rules.1": nil})
	equal(t, "the note tells of passwords", strings.Contains(removed.text("note"), "have ended"), true)
	equal(t, "rules", p.admin.get(rules).column("cidr"), []string{"192.0.2.9/32", "2001:db8::/32"})
	user.get(shop.path).fails(404, "NOT_FOUND")
	p.admin.delete(team+"/"+id).fails(404, "NOT_FOUND")
	equal(t, "events", p.events(shop.id), []string{"PROJECT_CREATED", "PROJECT_TEAM_MEMBER_ADDED", "PROJECT_TEAM_MEMBER_UPDATED",
		"NETWORK_RULE_ADDED", "NETWORK_RULE_ADDED", "PROJECT_TEAM_MEMBER_REMOVED"})
}

func TestAPatchReplacesTheWholeTeamOrNothing(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProjectRecord()
	id, _ := p.newUser()
	seat := func(role string) object { return object{"user_id": id, "role": role} }
	p.admin.patch(shop.path, object{"name": "Lost", "team": []object{seat("member")}}).fails(409, "LAST_OWNER")
	p.admin.patch(shop.path, object{"team": []object{}}).fails(409, "LAST_OWNER")
	p.admin.patch(shop.path, object{"team": []object{seat("owner"), seat("viewer")}}).invalid("team[1].user_id", "twice")
	for range 2 {
		p.admin.patch(shop.path, object{"team": []object{seat("owner")}}).is(200).has(object{"name": "Shop", "team": []object{seat("owner")}})
	}
	equal(t, "events", p.events(shop.id), []string{"PROJECT_CREATED", "PROJECT_TEAM_MEMBER_ADDED", "PROJECT_TEAM_MEMBER_REMOVED"})
}

func TestOneOwnerStaysHoweverTheOthersRaceToLeave(t *testing.T) {
	p := newPlatform(t)
	id, creator := p.newUser()
	shop, owners := creator.newProjectRecord(), []string{id}
	for range 8 {
		id, _ := p.newMember(shop, "owner")
		owners = append(owners, id)
	}
	answers := race(len(owners), func(i int) reply {
		switch i % 3 {
		case 0:
			return p.admin.delete(shop.path + "/team/" + owners[i])
		case 1:
			return p.admin.post(shop.path+"/team", object{"user_id": owners[i], "role": "viewer"})
		}
		return p.admin.delete("/v1/users/" + owners[i])
	})
	equal(t, "answers", answers, map[string]int{"200": 8, "LAST_OWNER": 1})
	equal(t, "owners", len(p.texts(p.catalog, "SELECT user_id FROM team_members WHERE role = 'owner'")), 1)
}
