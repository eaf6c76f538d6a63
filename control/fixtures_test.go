package control_test

import (
	"context"
	"crypto/rand"
	"io"
	"maps"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"axiomdb/control/internal/token"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/names"
	"axiomdb/internal/pg/pgtest"
)

// newAppKey is unique in the cluster, which all tests share.
func newAppKey() string { return "app_" + strings.ToLower(rand.Text()[:8]) }

func projectBody(fields ...object) object {
	body := object{"name": "Shop", "app_key": newAppKey(), "env": "dev"}
	for _, extra := range fields {
		maps.Copy(body, extra)
	}
	return body
}

// project is the answer to a creation.
type project struct {
	reply
	id, path, mainID string
}

func (c client) newProject(fields ...object) project {
	c.p.t.Helper()
	r := c.post("/v1/projects", projectBody(fields...)).is(201)
	return project{reply: r, id: r.text("id"), path: "/v1/projects/" + r.text("id"), mainID: r.text("main_branch.id")}
}

func (c client) newBranch(in project, slug string) reply {
	c.p.t.Helper()
	return c.post(in.path+"/branches", object{"slug": slug}).is(201)
}

func (c client) awaitJob(id string) (job reply) {
	c.p.t.Helper()
	eventually(c.p.t, "the job has finished", func() bool {
		job = c.get("/v1/jobs/" + id).is(200)
		return job.at("finished_at") != nil
	})
	return job
}

// newUser writes to the catalog, so that it adds nothing to the audit trail.
func (p *platform) newUser() (id string, c client) {
	id = names.UserID.New()
	_, err := db.New(p.catalog).InsertUser(p.t.Context(), db.InsertUserParams{ID: id, Email: id + "@example.com"})
	must(p.t, err)
	return id, p.newToken(db.InsertTokenParams{Kind: "user", Name: "first token", UserID: &id})
}

func (p *platform) newServiceToken(in project, role string) client {
	p.t.Helper()
	return p.as(p.admin.post("/v1/tokens", object{"name": role, "project_id": in.id, "role": role}).is(201).text("token"))
}

func (p *platform) newToken(claims db.InsertTokenParams) client {
	claims.ID, claims.ExpiresAt = names.TokenID.New(), time.Now().Add(24*time.Hour)
	row, err := db.New(p.catalog).InsertToken(p.t.Context(), claims)
	must(p.t, err)
	signer, err := token.NewSigner(p.key)
	must(p.t, err)
	return p.as(signer.Sign(row))
}

func newEmail() string { return newAppKey() + "@example.com" }

// newMember returns a new user who has this role in a project.
func (p *platform) newMember(in project, role string) (id string, c client) {
	p.t.Helper()
	id, c = p.newUser()
	p.admin.post(in.path+"/team", object{"user_id": id, "role": role}).is(201)
	return id, c
}

// newProjectRecord is newProject for a test that needs no database: it stops the worker, and stands in for it.
func (c client) newProjectRecord(fields ...object) project {
	c.p.t.Helper()
	c.p.stopWorker()
	r := c.async().post("/v1/projects", projectBody(fields...)).is(202)
	c.p.exec("UPDATE projects SET status = 'active' WHERE id = $1", r.text("id"))
	c.p.exec("UPDATE branches SET status = 'active' WHERE project_id = $1", r.text("id"))
	return project{reply: r, id: r.text("id"), path: "/v1/projects/" + r.text("id"), mainID: r.text("main_branch.id")}
}

type querier interface {
	Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error)
}

func (p *platform) connect(url string) *pgx.Conn {
	conn, err := pgx.Connect(p.t.Context(), url)
	must(p.t, err)
	p.t.Cleanup(func() { _ = conn.Close(context.Background()) })
	return conn
}

// texts runs a statement and returns its one column.
func (p *platform) texts(conn querier, sql string, args ...any) []string {
	p.t.Helper()
	rows, _ := conn.Query(p.t.Context(), sql, args...)
	values, err := pgx.AppendRows([]string(nil), rows, pgx.RowTo[string])
	must(p.t, err)
	return values
}

func (p *platform) exec(sql string, args ...any) {
	p.t.Helper()
	_, err := p.catalog.Exec(p.t.Context(), sql, args...)
	must(p.t, err)
}

func (p *platform) events(projectID string) []string {
	return p.texts(p.catalog, "SELECT event FROM audit_events WHERE project_id = $1 ORDER BY seq", projectID)
}

// lastEvent returns the newest audit event's row as JSON.
func (p *platform) lastEvent() reply {
	r := reply{t: p.t, call: "the last event"}
	must(p.t, p.catalog.QueryRow(p.t.Context(), "SELECT to_jsonb(e), to_jsonb(e)::text FROM audit_events e ORDER BY seq DESC LIMIT 1").Scan(&r.body, &r.raw))
	return r
}

// inCluster lists the databases and roles whose names hold an app key.
func (p *platform) inCluster(appKey string) []string {
	return p.texts(p.catalog, `
		SELECT name::text FROM (SELECT datname FROM pg_database UNION ALL SELECT rolname FROM pg_roles) AS named (name)
		WHERE strpos(name, $1) > 0 ORDER BY name`, appKey)
}

// asOwner logs in to a branch's database with the owner role's backend password, as the gateway does.
func (p *platform) asOwner(in project, slug string, statements ...string) *pgx.Conn {
	p.t.Helper()
	pair := names.Project{AppKey: in.text("app_key"), Env: in.text("env")}
	config, err := pgx.ParseConfig(pgtest.URL(pair.Database(slug)))
	must(p.t, err)
	config.User = pair.Role(names.Owner)
	config.Password = p.key.BackendPassword(in.id, config.User)
	conn, err := pgx.ConnectConfig(p.t.Context(), config)
	must(p.t, err)
	p.t.Cleanup(func() { _ = conn.Close(context.Background()) })
	for _, sql := range statements {
		_, err := conn.Exec(p.t.Context(), sql)
		must(p.t, err)
	}
	return conn
}

// newBranchRecord is newBranch for a project made by newProjectRecord.
func (c client) newBranchRecord(in project, slug string) (id string) {
	c.p.t.Helper()
	id = c.async().post(in.path+"/branches", object{"slug": slug}).is(202).text("id")
	c.p.exec("UPDATE branches SET status = 'active' WHERE id = $1", id)
	c.p.finishJobs()
	return id
}

// newBackupRecord stands in for the worker, with an archive that holds content.
func (c client) newBackupRecord(branchID, content string) (id string) {
	p := c.p
	p.t.Helper()
	backup := c.async().post("/v1/branches/"+branchID+"/backups", nil).is(202)
	id = backup.text("id")
	archive, err := p.store.Put(p.t.Context(), p.store.Locate(backup.text("project_id"), id), func(_ context.Context, w io.Writer) error {
		_, err := io.WriteString(w, content)
		return err
	})
	must(p.t, err)
	p.exec("UPDATE backups SET status = 'available', store = $2, store_key = $3, size_bytes = $4, sha256 = $5, manifest = '' WHERE id = $1",
		id, archive.Store, archive.Key, archive.Size, archive.SHA256)
	p.finishJobs()
	return id
}

// finishJobs marks all jobs as done, while the worker is stopped.
func (p *platform) finishJobs() {
	p.exec("UPDATE jobs SET status = 'running' WHERE finished_at IS NULL")
	p.exec("UPDATE jobs SET status = 'succeeded', finished_at = clock_timestamp() WHERE finished_at IS NULL")
}
