package axm

import (
	"testing"

	"axiomdb/e2e/harness"
)

func TestRestoreNeverTakesAShortNameForAnotherProjectsBranch(t *testing.T) {
	t.Parallel()
	inProd, prod := newProject(t)
	inDev, _ := newProject(t)
	runSQL(t, inProd, "main", "CREATE TABLE orders (id int)")
	id := prints(t, inProd, "backups create", "bkp_")
	runSQL(t, inProd, "main", "INSERT INTO orders VALUES (1)")

	for _, backup := range []string{id, prod.Name()} {
		inDev.Fails(t, 2, "--in-place "+prod.Name()+"/main", "backups", "restore", backup, "--in-place", "main", "--yes")
	}
	expectEqual(t, runSQL(t, inProd, "main", "SELECT count(*) FROM orders"), "1")
	says(t, inDev, "backups restore "+id+" --yes --in-place "+prod.Name()+"/main", "Restored")
	expectEqual(t, runSQL(t, inProd, "main", "SELECT count(*) FROM orders"), "0")
}

func TestRevokeNeverTakesANameForSomeoneElsesToken(t *testing.T) {
	t.Parallel()
	inProd, prod := newProject(t)
	inDev, _ := newProject(t)
	name, email := prod.AppKey, prod.AppKey+"@example.com"
	holder := func(flags string) *harness.Axm {
		return harness.Shared(t).AxmWithToken(t, prints(t, inProd, "tokens create "+name+" "+flags, "paseto"))
	}
	inProd.Run(t, "users", "create", email)
	service, colleague := holder("--role ci"), holder("--user "+email)

	inDev.Fails(t, 5, "--project or --user", "tokens", "revoke", name, "--yes")
	service.Run(t, "whoami")
	inProd.Fails(t, 10, "the token "+name+" of "+prod.Name(), "tokens", "revoke", name)
	inProd.Run(t, "tokens", "revoke", name, "--yes")
	service.Fails(t, 3, "", "whoami")

	inProd.Fails(t, 5, "--project or --user", "tokens", "revoke", name, "--yes")
	colleague.Run(t, "whoami")
	inProd.Run(t, "tokens", "revoke", name, "--user", email, "--yes")
	colleague.Fails(t, 3, "", "whoami")
}
