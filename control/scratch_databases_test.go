package control_test

import (
	"net/url"
	"slices"
	"testing"

	"github.com/jackc/pgx/v5"

	"axiomdb/internal/pg/pgtest"
)

func (in project) scratchPath(name string) string {
	return in.path + "/scratch-databases/" + url.PathEscape(name)
}

func (p *platform) scratchNames(in project) []string {
	p.t.Helper()
	names := p.admin.get(in.path + "/scratch-databases").is(200).column("name")
	slices.Sort(names)
	return names
}

func TestScratchDatabasesOfAnyNameAreListedAndDropped(t *testing.T) {
	p := newPlatform(t)
	shop, other := p.admin.newProject(), p.admin.newProject()
	key := shop.text("app_key")
	odd, given := key+` "é/../%2F?#$$'; \`, key+"_given"
	p.asOwner(shop, "main", "CREATE DATABASE "+pgx.Identifier{odd}.Sanitize()+" IS_TEMPLATE true ALLOW_CONNECTIONS false",
		"CREATE DATABASE "+given, "ALTER DATABASE "+given+" OWNER TO "+shop.text("credentials.role"))
	p.admin.delete(other.scratchPath(given)).fails(404, "NOT_FOUND")
	p.admin.delete(shop.scratchPath(shop.text("main_branch.database_name"))).fails(404, "NOT_FOUND")
	p.admin.delete(shop.scratchPath("postgres")).fails(404, "NOT_FOUND")
	equal(t, "the list", p.scratchNames(shop), []string{odd, given})
	equal(t, "another project's list", p.scratchNames(other), nil)

	p.admin.delete(shop.scratchPath(odd)).is(200).has(object{"name": odd, "status": "deleted"})
	p.lastEvent().has(object{"event": "SCRATCH_DATABASE_DELETED", "metadata.name": odd, "metadata.reason": "requested"})
	p.admin.delete(shop.scratchPath(odd)).fails(404, "NOT_FOUND")

	p.connect(pgtest.URL(given))
	p.stopWorker()
	accepted := p.admin.async().delete(shop.scratchPath(given)).is(202).has(object{"status": "deleting"})
	p.admin.async().delete(shop.scratchPath(given)).is(202).has(object{"job_id": accepted.text("job_id")})
	p.startWorker()
	p.admin.awaitJob(accepted.text("job_id")).has(object{"status": "succeeded"})
	equal(t, "events", p.events(shop.id), []string{"PROJECT_CREATED", "SCRATCH_DATABASE_DELETED", "SCRATCH_DATABASE_DELETED"})
	equal(t, "main and the roles", len(p.inCluster(key)), 4)
}

func TestScratchDatabaseNamedInAnotherEncodingCanBeDropped(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject()
	key := shop.text("app_key")
	p.asOwner(shop, "main", "CREATE DATABASE "+key+" TEMPLATE template0 ENCODING 'LATIN1' LOCALE_PROVIDER libc LOCALE 'C'")
	_, err := p.connect(pgtest.URL(key)).Exec(t.Context(), "CREATE DATABASE "+key+"\xe9 OWNER "+key+"_dev_owner")
	must(t, err)
	equal(t, "the list", p.scratchNames(shop), []string{key, key + "\ufffd"})
	p.admin.delete(shop.scratchPath(key + "\ufffd")).is(200)
	equal(t, "the list afterwards", p.scratchNames(shop), []string{key})
}

func TestScratchDatabasesFollowRenamesAndAgeOut(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject()
	key := shop.text("app_key")
	gone := p.admin.newBranch(shop, "gone").text("id")
	p.admin.delete("/v1/branches/" + gone).is(200)
	p.asOwner(shop, "main", "CREATE DATABASE "+key+"_a", "CREATE DATABASE "+key+"_busy", "CREATE DATABASE "+key+"_old", "CREATE DATABASE "+key+"_orphan")
	p.scratchNames(shop)
	p.asOwner(shop, "main", "ALTER DATABASE "+key+"_a RENAME TO "+key+"_young")
	p.connect(pgtest.URL(key + "_busy"))
	p.exec("UPDATE scratch_databases SET last_connected_at = now() - CASE name WHEN $1 THEN interval '23h' ELSE '25h' END WHERE name <> $2", key+"_a", key+"_orphan")
	p.exec("UPDATE scratch_databases SET branch_id = $1 WHERE name = $2", gone, key+"_orphan")

	p.startWorker(sampleOften)
	eventually(t, "two are left", func() bool { return slices.Equal(p.scratchNames(shop), []string{key + "_busy", key + "_young"}) })
	equal(t, "reasons", p.texts(p.catalog, `SELECT metadata ->> 'reason' FROM audit_events
		WHERE event = 'SCRATCH_DATABASE_DELETED' AND actor_id = 'system' ORDER BY 1`), []string{"branch_deleted", "unused"})
}

func TestOwnerLosesCreateDBWhileOverTheCap(t *testing.T) {
	p := newSamplingPlatform(t)
	shop := p.admin.newProject()
	key := shop.text("app_key")
	p.admin.patch(shop.path+"/policy", object{"max_scratch_databases": 1}).is(200)
	owner := p.asOwner(shop, "main", "CREATE DATABASE "+key+"_1", "CREATE DATABASE "+key+"_2")
	may := func() string {
		return p.texts(owner, "SELECT rolcreatedb::text FROM pg_roles WHERE rolname = current_user")[0]
	}
	eventually(t, "CREATEDB is taken", func() bool { return may() == "false" })
	_, err := owner.Exec(t.Context(), "CREATE DATABASE "+key+"_3")
	equal(t, "one more", refusalCode(err), "42501")
	_, err = owner.Exec(t.Context(), "DROP DATABASE "+key+"_2")
	must(t, err)
	eventually(t, "CREATEDB is back", func() bool { return may() == "true" })
}
