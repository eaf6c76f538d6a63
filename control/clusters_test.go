package control_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"axiomdb/internal/catalog/clusters"
	"axiomdb/internal/pg/pgtest"
)

const clustersPath = "/v1/clusters"

// changed returns a URL with other settings, given as pairs.
func changed(t *testing.T, url string, pairs ...string) string {
	address, err := clusters.ParseAddress(url)
	must(t, err)
	for pair := range slices.Chunk(pairs, 2) {
		address[pair[0]] = pair[1]
	}
	return address.URL()
}

func (r reply) warnings() (codes []string) {
	for _, warning := range r.at("warnings").([]any) {
		codes = append(codes, warning.(object)["code"].(string))
	}
	return codes
}

func TestAClusterIsRegisteredUsedChangedAndRemoved(t *testing.T) {
	p := newPlatform(t)
	server := pgtest.StartAnother(t)
	superuser := p.connect(server.URL("postgres"))
	p.texts(superuser, "CREATE ROLE keeper LOGIN PASSWORD 'first/secret @1' CREATEDB")
	p.texts(superuser, "GRANT CONNECT ON DATABASE postgres TO keeper")
	url := changed(t, server.URL("postgres"), "user", "keeper", "password", "first/secret @1")
	p.noteSecret("secret @1")
	p.noteSecret("secret%20%401")
	p.noteSecret("second-secret")
	register := func(name, url string) reply { return p.admin.post(clustersPath, object{"name": name, "url": url}) }

	register("two", url).invalid("url", "ALTER ROLE keeper CREATEDB CREATEROLE")
	p.texts(superuser, "ALTER ROLE keeper CREATEROLE")
	register("two", changed(t, url, "password", "wrong")).invalid("url", "password authentication failed")
	register("default", url).fails(409, "NAME_TAKEN").has(object{"field": "name"})
	register("two", pgtest.URL("template1")).fails(409, "NAME_TAKEN").says("as the cluster default")
	first := p.admin.newProject()
	equal(t, "one server under four names", race(4, func(i int) reply { return register(fmt.Sprint("two-", i), url) }), map[string]int{"201": 1, "NAME_TAKEN": 3})
	id := p.admin.get(clustersPath).text("data.1.id")
	path := clustersPath + "/" + id
	p.lastEvent().has(object{"event": "CLUSTER_REGISTERED", "metadata.cluster_id": id})

	remedies := map[string]string{}
	for _, warning := range p.admin.get(path).has(object{"admin_role": "keeper", "default": false}).at("warnings").([]any) {
		if _, sql, found := strings.Cut(warning.(object)["message"].(string), "as a superuser, run "); found {
			remedies[warning.(object)["code"].(string)] = sql
		}
	}
	for _, code := range []string{"NO_TEMP_FILE_LIMIT", "NO_DUMPS_UNDER_FORCED_RLS", "NO_SIZES_OF_CLOSED_DATABASES"} {
		_, err := superuser.Exec(t.Context(), remedies[code])
		must(t, err)
		if remedies[code] == "" || slices.Contains(p.admin.get(path).warnings(), code) {
			t.Errorf("%s is not reported, or outlasts its remedy %q", code, remedies[code])
		}
	}

	shop := p.admin.newProject(object{"network_rules": []object{{"cidr": "127.0.0.1"}}})
	shop.has(object{"cluster_id": id})
	equal(t, "the default cluster", p.inCluster(shop.text("app_key")), nil)
	p.admin.query(shop.mainID, "owner", "CREATE TABLE items AS SELECT generate_series(1, 1000) AS id").is(200)
	child := "/v1/branches/" + p.admin.newBranch(shop, "child").text("id")
	p.admin.get(child + "/tables").is(200).has(object{"data.0.name": "items"})
	p.admin.get(child + "/diff").is(200)
	p.admin.get(child + "/extensions").is(200).has(object{"data.0.name": "plpgsql"})
	p.admin.get("/v1/branches/" + first.mainID + "/tables").is(200).has(object{"data": []any{}})
	eventually(t, "a worker has reported", func() bool { return p.admin.get(clustersPath).text("data.1.health.status") == "healthy" })
	p.admin.get(clustersPath + "?limit=1").has(object{"data.0.name": "default", "data.0.load.projects": 1, "pagination.has_more": true})
	p.admin.get(clustersPath).has(object{"data.1.load.projects": 1, "data.1.load.branches": 2, "data.1.warnings": nil})

	p.texts(superuser, "ALTER ROLE keeper PASSWORD 'second-secret'")
	equal(t, "warnings with a stale password", p.admin.get(path).warnings(), []string{"NOT_INSPECTED"})
	waiting := p.admin.async().post(shop.path+"/branches", object{"slug": "meanwhile", "copy": "data"}).is(202).text("job_id")
	eventually(t, "the job has met the stale password", func() bool {
		return p.texts(p.catalog, "SELECT id FROM jobs WHERE id = $1 AND (setbacks > 0 OR finished_at IS NOT NULL)", waiting) != nil
	})
	p.admin.patch(path, object{"url": pgtest.URL("postgres")}).invalid("url", "moves no data")
	p.admin.patch(path, object{"name": "other"}).invalid("name", "cannot change")
	p.admin.patch(path, object{"url": changed(t, url, "password", "second-secret"), "accepts_projects": false}).is(200).has(object{"accepts_projects": false})
	equal(t, "what changed", p.admin.get("/v1/audit?event=CLUSTER_UPDATED").at("data.0.metadata.changed"), any([]any{"url", "accepts_projects"}))
	p.admin.awaitJob(waiting).has(object{"status": "succeeded"})
	p.admin.newBranch(shop, "on-a-closed-cluster")

	defaultPath := clustersPath + "/" + first.text("cluster_id")
	p.admin.patch(defaultPath, object{"url": url}).invalid("url", "--cluster-url")
	p.admin.delete(defaultPath).fails(409, "INVALID_STATE").says("close it")
	p.admin.delete(path).fails(409, "INVALID_STATE").says("holds 1 project")
	p.admin.delete(shop.path).is(200)
	p.admin.delete(path).is(200)
	p.admin.get(path).fails(404, "NOT_FOUND")
	p.admin.get(shop.path).is(200).has(object{"cluster_id": id})
	equal(t, "stored URLs", p.texts(p.catalog, "SELECT id FROM clusters WHERE sealed_url IS NOT NULL"), nil)
	register("two", changed(t, url, "password", "second-secret")).is(201)

	must(t, server.Stop(t.Context()))
	eventually(t, "a worker has reported", func() bool { return p.admin.get(clustersPath).text("data.1.health.status") == "unhealthy" })
	p.admin.newProject().has(object{"cluster_id": first.text("cluster_id")})
}

// addClusterRecord stands in for a registration, while the worker is stopped.
func (p *platform) addClusterRecord(name string) (id string) {
	id = "cls_" + name
	p.exec("INSERT INTO clusters (id, name, sealed_url) VALUES ($1, $2, $3)", id, name, clusters.SealURL(p.key, id, pgtest.URL("postgres")))
	p.exec("INSERT INTO cluster_health (cluster_id, checked_at, max_connections) VALUES ($1, now() + interval '1 hour', 100)", id)
	return id
}

func TestPlacementPrefersWhatIsOpenWellAndLeastLoaded(t *testing.T) {
	p := newPlatform(t)
	first := p.admin.newProjectRecord()
	a, b := p.addClusterRecord("a"), p.addClusterRecord("b")
	p.admin.patch(clustersPath+"/"+first.text("cluster_id"), object{"accepts_projects": false}).is(200)
	placed := func(why, want string) project {
		t.Helper()
		made := p.admin.newProjectRecord()
		equal(t, why, made.text("cluster_id"), want)
		return made
	}
	onA := placed("the older of equals", a)
	placed("the emptier", b)
	p.exec("UPDATE projects SET storage_used_bytes = 1 WHERE id = $1", onA.id)
	placed("less storage", b)
	for _, slug := range []string{"one", "two", "three"} {
		p.admin.newBranchRecord(onA, slug)
	}
	placed("fewer branches, in more projects", b)
	p.exec("UPDATE cluster_health SET connections = 90 WHERE cluster_id = $1", b)
	placed("not crowded", a)
	p.exec("UPDATE cluster_health SET error = 'down' WHERE cluster_id = $1", a)
	placed("crowded rather than down", b)
	p.admin.patch(clustersPath+"/"+b, object{"accepts_projects": false}).is(200)
	placed("down rather than closed", a)
	p.admin.patch(clustersPath+"/"+a, object{"accepts_projects": false}).is(200)
	p.admin.post("/v1/projects", projectBody()).fails(409, "INVALID_STATE").says("no cluster accepts")
}

func TestNoProjectLandsOnARemovedCluster(t *testing.T) {
	p := newPlatform(t)
	p.admin.newProjectRecord()
	for round := range 10 {
		id := p.addClusterRecord(fmt.Sprint("c", round))
		race(2, func(i int) reply {
			if i == round%2 {
				return p.admin.delete(clustersPath + "/" + id)
			}
			return p.admin.async().post("/v1/projects", projectBody())
		})
	}
	equal(t, "projects", p.texts(p.catalog, "SELECT count(*) || ', lost ' || count(c.deleted_at) FROM projects p JOIN clusters c ON c.id = p.cluster_id"), []string{"11, lost 0"})

	id := p.addClusterRecord("littered")
	failed := p.admin.async().post("/v1/projects", projectBody()).has(object{"cluster_id": id})
	p.exec("UPDATE projects SET status = 'deleted', deleted_at = now(), needs_cleanup = true WHERE id = $1", failed.text("id"))
	p.admin.delete(clustersPath+"/"+id).fails(409, "INVALID_STATE").says("yet to drop")
	p.exec("UPDATE cluster_health SET error = 'down' WHERE cluster_id = $1", id)
	p.admin.delete(clustersPath + "/" + id).is(200)
	p.lastEvent().has(object{"event": "CLUSTER_REMOVED", "metadata.leftovers": 1})
}
