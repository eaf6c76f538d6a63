package axm

import (
	"testing"

	"axiomdb/e2e/harness"
)

func tourNetwork(t *testing.T, axm *harness.Axm) {
	says(t, axm, "network allow 203.0.113.0/24 --label office --ports RUNTIME --expires-in 8H", "expires in 8 hours")
	prints(t, axm, "network list", `\A127.0.0.1/32\tboth\t\tnever\trule_\w+\n::1/128\t.*\n203.0.113.0/24\truntime\toffice\t`)
	needsYes(t, axm, "network remove --current", "Removed the rule for 127.0.0.1/32")
	axm.Fails(t, 4, "axm network allow --current", "query", "main", "SELECT 1")
	axm.Fails(t, 5, "no rule for 127.0.0.1/32", "network", "remove", "127.0.0.1")
	for range 2 {
		says(t, axm, "network allow --current", "127.0.0.1/32 may connect to network/dev.")
	}
	says(t, axm, "network allow 203.0.113.0/24", "may connect")
	says(t, axm, "network remove 203.0.113.0/24 --yes", "Removed")
	lists(t, axm, "network list", "127.0.0.1/32", "::1/128")
	expectEqual(t, runSQL(t, axm, "main", "SELECT 1"), "1")

	says(t, axm, "network mode Public-Runtime", "any address may use the pooled port")
	lists(t, axm, "network mode", "public_runtime")
}

func tourPeople(t *testing.T, admin *harness.Axm) {
	const oneToken = `\Apaseto_v4_\S+\n\z`
	dev := admin.With("AXIOMDB_CONFIG_DIR", t.TempDir())
	says(t, dev.Reading(prints(t, admin, "users create dev@example.com --name Dev", oneToken)), "login --with-token", "as dev@example.com")
	lists(t, admin, "users list", "admin@localhost", "dev@example.com")
	prints(t, admin, "audit --platform", `\tUSER_CREATED\t.*dev@example.com`)
	dev.Fails(t, 5, "you have no project", "branches", "list")

	says(t, admin, "team add DEV@example.com --role Viewer", "has the role viewer")
	prints(t, dev, "team list", `^dev@example.com\tviewer\tDev\tusr_`)
	prints(t, dev, "whoami", `(?s)\AUser\tdev@example.com\n.*^Project\tpeople/dev$.*from axm login`)
	prints(t, dev, "audit --actor admin@localhost", `PROJECT_TEAM_MEMBER_ADDED`)
	dev.Fails(t, 4, "takes the role member or owner", "credentials", "show", "main")
	says(t, admin, "team add dev@example.com", "has the role viewer")
	says(t, admin, "team remove dev@example.com --yes", "Removed")
	says(t, admin, "team add dev@example.com", "has the role member")
	says(t, dev, "network allow 192.0.2.7", "may connect")

	service := admin.With("AXIOMDB_TOKEN", prints(t, admin, "tokens create deploy --role CI --expires-in 1d", oneToken))
	prints(t, service, "whoami", `\AService\tdeploy\nRole\tci\n`)
	prints(t, admin, "tokens list -p people/dev", `\Adeploy\tservice\tpeople/dev\tci\t.*\n\z`)
	prints(t, admin, "tokens access deploy", `\Aservice token\tdeploy\tpeople/dev\tci\t`)
	needsYes(t, admin, "tokens revoke deploy", "Revoked the token deploy.")
	service.Fails(t, 3, "AXIOMDB_TOKEN", "whoami")
	for range 2 {
		prints(t, admin, "tokens create laptop --user dev@example.com", oneToken)
	}
	prints(t, dev, "tokens list", `^laptop\tuser\tdev@example.com\t`)
	dev.Fails(t, 2, "more than one token called laptop", "tokens", "revoke", "laptop", "--yes")

	prints(t, dev, "credentials show main", ".")
	prints(t, admin, "users access dev@example.com", `^password\tdev@example.com\tpeople/dev/main\trw\t(?s:.*)^user token\tlaptop\t`)
	admin.Fails(t, 10, "password\tdev@example.com\tpeople/dev/main", words("team remove dev@example.com")...)
	needsYes(t, admin, "team remove dev@example.com", "Removed their rule for 192.0.2.7/32.")
	needsYes(t, admin, "users delete dev@example.com", "Deleted dev@example.com.")
	dev.Fails(t, 3, "axm login", "whoami")
	admin.Fails(t, 6, "", "users", "delete", "admin@localhost", "--yes")
}

func tourCredentials(t *testing.T, axm *harness.Axm) {
	prints(t, axm, "credentials show main", `\ADATABASE_URL\t\S+_rw:\S+\nDIRECT_URL\t\S+_owner:\S+\nREADONLY_URL\t\S+_ro:\S+\nOWNER_POOLED_URL\t\S+_owner:\S+\n\z`)
	old := prints(t, axm, "credentials show main --role rw", "_rw:")
	needsYes(t, axm, "credentials rotate main --role RW --overlap 0s", "Rotated rw of credentials/dev/main. The old credentials have stopped.")
	if _, err := harness.TryConnect(t, old); err == nil {
		t.Error("the old password works")
	}
	harness.Psql(t, prints(t, axm, "credentials show main --role rw", "_rw:"), "SELECT 1")

	var credentials harness.Branch
	axm.JSON(t, &credentials, "credentials", "show", "main")
	holder := axm.With("AXIOMDB_TOKEN", credentials.Tokens["ro"])
	expectEqual(t, holder.Run(t, "query", "credentials/dev", "SELECT current_user").Stdout, "credentials_dev_ro\n")
	holder.Fails(t, 4, "password of owner", words("credentials show main --role owner")...)
	holder.Fails(t, 5, "opens only credentials/dev/main", words("tables main -p other/dev")...)

	prints(t, axm, "env main", "^DATABASE_URL=")
	prints(t, axm, "console --no-browser", "/console/")
}

func tourPolicy(t *testing.T, axm *harness.Axm) {
	says(t, axm, "policy set max_branches=25 max_storage_quota_gib=7.5", "max_branches is 25 for policy/dev.")
	prints(t, axm, "policy list", `^max_storage_quota_gib\t7.5\tproject\t`)
	says(t, axm, "policy unset max_branches", "max_branches is 10")
	axm.Fails(t, 2, "must be a whole number", "policy", "set", "max_branches=null")
	axm.Fails(t, 2, "max_brunches", "policy", "set", "max_brunches=3")
	says(t, axm, "policy set --platform default_lifespan_staging=1Y", "is 1y for the platform")
	prints(t, axm, "policy list --platform", `^default_lifespan_staging\t1y\tplatform\t`)

	says(t, axm, "projects update --max-branches 1", "Updated")
	axm.Fails(t, 7, "axm branches delete", "branches", "create", "one-too-many")
}
