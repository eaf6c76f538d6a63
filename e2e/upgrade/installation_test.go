package upgrade

import (
	"net/http"
	"net/url"
	"path/filepath"
	"testing"

	"axiomdb/e2e/harness"
)

// shopSchema has something of each kind that a backup's manifest records.
const shopSchema = `
	CREATE EXTENSION citext;
	CREATE FUNCTION with_tax(net numeric) RETURNS numeric IMMUTABLE LANGUAGE sql AS 'SELECT net * 1.2';
	CREATE TABLE countries (code text PRIMARY KEY);
	CREATE TABLE orders (id serial PRIMARY KEY, buyer citext, net numeric, gross numeric GENERATED ALWAYS AS (with_tax(net)) STORED);
	CREATE TABLE schema_migrations (version text PRIMARY KEY);
	INSERT INTO countries VALUES ('no'), ('se');
	INSERT INTO orders (buyer, net) VALUES ('Ann', 10), ('Bo', 20);
	INSERT INTO schema_migrations VALUES ('1');
	CREATE MATERIALIZED VIEW revenue AS SELECT sum(gross) FROM orders;
	SELECT lo_from_bytea(4711, 'receipt')`

const (
	listOrders     = "SELECT string_agg(concat_ws(' ', id, buyer, gross), ', ' ORDER BY id) FROM orders"
	backedUpOrders = "1 Ann 12.0, 2 Bo 24.0"
	presentOrders  = backedUpOrders + ", 3 Cy 36.0"
)

// installation is what an earlier release has stored, and what its users hold.
type installation struct {
	*harness.Server
	programs string // the folder of that release's axiomd and axm

	shop, blog    harness.Project
	schemaBranch  harness.Branch
	dataBranch    harness.Branch
	backup        harness.Backup // of shop's main, before its last order
	oldBlogURL    string         // from before a rotation, whose overlap goes on
	tokens        map[string]string
	revokedToken  string
	leaver        leaver
	unfinishedJob string
	answers       map[string]any // of the API, by path
	authority     []byte
}

// fill has an earlier release make an installation, and leaves it stopped.
func fill(t *testing.T, programs string, hosting func(*testing.T, *harness.Server)) *installation {
	in := &installation{Server: harness.New(t), programs: programs}
	in.Command[0] = filepath.Join(programs, "axiomd")
	hosting(t, in.Server)
	in.Start(t)
	in.addProjects(t)
	in.addPeople(t)
	in.addLeaver(t)
	in.backup = in.CreateBackup(t, in.shop.Main)
	in.CreateBackup(t, in.dataBranch)
	in.CreateBackup(t, in.blog.Main)
	harness.Psql(t, in.shop.Main.DatabaseURL, "INSERT INTO orders (buyer, net) VALUES ('Cy', 30)")
	in.run(t, in.Command[0], "backup")
	in.answers, in.authority = in.readAll(t), harness.ReadFile(t, in.Path("ca.crt"))

	// The copy waits for this lock until the server is stopped.
	migration := harness.Connect(t, in.blog.Main.DirectURL)
	harness.Exec(t, migration, "BEGIN; LOCK posts")
	in.unfinishedJob = in.StartJob(t, http.MethodPost, "/v1/projects/"+in.blog.ID+"/branches", harness.JSON{"slug": "unfinished", "copy": "data"})
	in.AwaitStep(t, in.unfinishedJob, "dump")
	in.Kill(t)
	return in
}

func (in *installation) addProjects(t *testing.T) {
	in.patch(t, "/v1/policy", harness.JSON{"max_branches": 12})
	in.shop = in.CreateProject(t, harness.JSON{
		"app_key": "shop", "env": "prod", "pool_mode": "transaction", "pool_size": 7, "storage_quota_gib": 1,
		"tags": harness.JSON{"team": "payments"}, "copy_tables": []string{"public.countries"},
	})
	in.patch(t, "/v1/projects/"+in.shop.ID+"/policy", harness.JSON{"backup_retention_days": 30})
	in.patch(t, "/v1/branches/"+in.shop.Main.ID, harness.JSON{"pg_settings": harness.JSON{"work_mem": "7MB"}})
	in.post(t, "/v1/projects/"+in.shop.ID+"/network/rules", harness.JSON{"cidr": "192.0.2.0/24", "ports": "runtime", "label": "office", "expires_in": "30d"})
	harness.Psql(t, in.shop.Main.DirectURL, shopSchema)
	in.schemaBranch = in.CreateBranch(t, in.shop, "schema")
	in.dataBranch = in.CopyBranch(t, in.shop, harness.JSON{"slug": "data", "copy": "data"})
	harness.Psql(t, in.dataBranch.DatabaseURL, "DELETE FROM orders WHERE id = 1")
	harness.Psql(t, in.schemaBranch.DirectURL, "CREATE DATABASE shop_shadow")

	in.blog = in.CreateProject(t, harness.JSON{"app_key": "blog"})
	harness.Psql(t, in.blog.Main.DirectURL, "CREATE TABLE posts AS SELECT 'hello' AS title")
	in.oldBlogURL = in.blog.Main.DatabaseURL
	in.Call(t, http.MethodPost, "/v1/branches/"+in.blog.Main.ID+"/credentials/rotate", harness.JSON{"role": "rw", "overlap": "7d"}).Expect(t, http.StatusOK)
	in.Call(t, http.MethodGet, "/v1/branches/"+in.blog.Main.ID+"/credentials", nil).Expect(t, http.StatusOK).Decode(t, &in.blog.Main)
}

func (in *installation) addPeople(t *testing.T) {
	user := in.post(t, "/v1/users", harness.JSON{"email": "dev@example.com", "name": "Dev"})
	in.post(t, "/v1/projects/"+in.shop.ID+"/team", harness.JSON{"user_id": user.ID, "role": "member"})
	in.tokens = map[string]string{
		"admin":   in.Token(t),
		"user":    in.post(t, "/v1/tokens", harness.JSON{"name": "laptop", "user_id": user.ID}).Token,
		"service": in.post(t, "/v1/tokens", harness.JSON{"name": "deploy", "project_id": in.shop.ID, "role": "member"}).Token,
		"ci":      in.post(t, "/v1/tokens", harness.JSON{"name": "previews", "project_id": in.shop.ID, "role": "ci"}).Token,
		"branch":  in.shop.Main.Tokens["rw"],
	}
	leaked := in.post(t, "/v1/tokens", harness.JSON{"name": "leaked"})
	in.Call(t, http.MethodDelete, "/v1/tokens/"+leaked.ID, nil).Expect(t, http.StatusOK)
	in.revokedToken = leaked.Token
}

type created struct{ ID, Token string }

func (in *installation) post(t *testing.T, path string, body harness.JSON) (c created) {
	t.Helper()
	in.Call(t, http.MethodPost, path, body).Expect(t, http.StatusCreated).Decode(t, &c)
	return c
}

func (in *installation) patch(t *testing.T, path string, body harness.JSON) {
	t.Helper()
	in.Call(t, http.MethodPatch, path, body).Expect(t, http.StatusOK)
}

// run runs a program with the server's settings, and returns what it printed.
func (in *installation) run(t *testing.T, program string, args ...string) string {
	t.Helper()
	output, err := harness.RunIn("/", in.Settings(), program, args...)
	if err != nil {
		t.Fatalf("%s %q: %v\n%s", filepath.Base(program), args, err, output)
	}
	return output
}

func onEmbeddedCluster(*testing.T, *harness.Server) {}

// onExistingServer gives the catalog and the branches to a server whose admin is no superuser.
func onExistingServer(t *testing.T, server *harness.Server) {
	postgres := harness.StartPostgres(t)
	superuser := harness.Connect(t, postgres.URL("postgres"))
	harness.Exec(t, superuser, "CREATE ROLE admin LOGIN CREATEDB CREATEROLE PASSWORD 'admin-secret'; GRANT CONNECT ON DATABASE postgres TO admin")
	harness.Exec(t, superuser, "CREATE DATABASE axiomdb OWNER admin")
	for name, database := range map[string]string{"AXIOMDB_CATALOG_URL": "axiomdb", "AXIOMDB_CLUSTER_URL": "postgres"} {
		u := harness.ParseURL(t, postgres.URL(database))
		u.User = url.UserPassword("admin", "admin-secret")
		server.Env[name] = u.String()
	}
	delete(server.Env, "AXIOMDB_PG_OPTION")
}
