package control_test

import (
	"net/url"
	"testing"

	"axiomdb/internal/catalog"
)

func TestIssuedURLsHoldThePasswordsThatTheGatewayGets(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject()
	p.admin.newBranch(shop, "child")
	routes, err := catalog.LoadRoutes(t.Context(), p.catalog, catalog.RouteFilter{All: true}, nil)
	must(t, err)
	passwords := map[string]bool{}
	for _, branch := range routes[0].Branches {
		issued := p.admin.get("/v1/branches/" + branch.ID + "/credentials").is(200)
		equal(t, "Cache-Control", issued.header.Get("Cache-Control"), "no-store")
		for _, stored := range branch.Credentials.List {
			role := stored.Role
			credential, err := p.key.OpenCredential(stored.Sealed, branch.ID, role)
			must(t, err)
			passwords[credential.Password] = true
			field := map[string]string{"owner": "direct_url", "rw": "database_url", "ro": "readonly_url"}[role]
			port := map[string]string{"owner": "5432", "rw": "6432", "ro": "6432"}[role]
			equal(t, field, issued.text(field), "postgresql://"+shop.text("app_key")+"_dev_"+role+":"+url.QueryEscape(credential.Password)+
				"@db.example.com:"+port+"/"+branch.DatabaseName+"?sslmode=require")
		}
	}
	equal(t, "distinct passwords", len(passwords), 6)
	equal(t, "events", p.events(shop.id), []string{"PROJECT_CREATED", "BRANCH_CREATED", "CREDENTIALS_VIEWED", "CREDENTIALS_VIEWED"})
}

func TestABranchTokenSeesOnlyUpToItsOwnRole(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject()
	path := "/v1/branches/" + shop.mainID + "/credentials"
	all := p.admin.get(path)
	equal(t, "a second view", all.body, shop.at("credentials"))
	equal(t, "the owner's view", p.as(all.text("tokens.owner")).get(path).body, all.body)
	p.as(all.text("tokens.rw")).get(path).is(200).has(object{
		"direct_url": nil, "database_url": all.text("database_url"), "readonly_url": all.text("readonly_url"),
		"tokens": object{"rw": all.text("tokens.rw"), "ro": all.text("tokens.ro")},
	})
	reader := p.as(all.text("tokens.ro"))
	reader.get(path).is(200).has(object{
		"direct_url": nil, "database_url": nil, "role": shop.text("app_key") + "_dev_ro", "tokens": object{"ro": all.text("tokens.ro")},
	})
	me := reader.get("/v1/me").has(object{"kind": "branch", "role": "ro", "branch_id": shop.mainID})
	p.lastEvent().has(object{"event": "CREDENTIALS_VIEWED", "actor_id": me.text("token_id"), "branch_id": shop.mainID, "metadata.roles": []string{"ro"}})
}

func TestBranchTokensAreRenewedForTheTeamButCannotRenewThemselves(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject()
	path := "/v1/branches/" + shop.mainID + "/credentials"
	p.exec("UPDATE tokens SET expires_at = now() + interval '1 day' WHERE kind = 'branch'")
	old := p.as(shop.text("credentials.tokens.rw"))
	offeredTo := func(c client) string {
		return p.as(c.get(path).is(200).text("tokens.rw")).get("/v1/me").is(200).text("token_id")
	}
	oldID := old.get("/v1/me").text("token_id")
	equal(t, "before the renewal", offeredTo(old), oldID)
	if offeredTo(p.admin) == oldID {
		t.Error("the team got a token with one day left")
	}
	equal(t, "after the renewal", offeredTo(old), oldID)
}
