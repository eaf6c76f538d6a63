package console

import (
	"net/http"
	"testing"

	"axiomdb/e2e/harness"
)

// tagged would load a picture and run a script, if it were parsed.
const tagged = `<img src=x onerror=alert(1)>`

// newShop returns a project with a few tables and rows, and an admin's tab.
func newShop(t *testing.T, server *harness.Server) (harness.Project, *tab) {
	t.Helper()
	project := server.CreateProject(t, nil)
	harness.Exec(t, harness.Connect(t, project.Main.DirectURL), `
		CREATE TABLE customers (id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, email text NOT NULL UNIQUE, note text);
		CREATE TABLE orders (id serial PRIMARY KEY, customer_id bigint NOT NULL REFERENCES customers, total numeric(10, 2), placed_at timestamptz DEFAULT now());
		INSERT INTO customers (email) SELECT 'customer' || n || '@example.com' FROM generate_series(1, 5) n;
		INSERT INTO orders (customer_id, total) SELECT n, n * 19.9 FROM generate_series(1, 5) n`)
	return project, signedIn(t, server, server.Token(t))
}

func viewerTab(t *testing.T, server *harness.Server, project harness.Project) *tab {
	t.Helper()
	var created struct{ Token string }
	server.Call(t, http.MethodPost, "/v1/tokens", harness.JSON{"name": "viewer", "project_id": project.ID, "role": "viewer"}).Expect(t, http.StatusCreated).Decode(t, &created)
	return signedIn(t, server, created.Token)
}

func (b *tab) wantRows(url, sql, want string) {
	b.t.Helper()
	if got := harness.Psql(b.t, url, sql); got != want {
		b.t.Errorf("%s: got %q, want %q", sql, got, want)
	}
}
