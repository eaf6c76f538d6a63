package sqlconsole

import (
	"encoding/json"
	"testing"

	"axiomdb/control/internal/tenant/tenanttest"
	"axiomdb/internal/pg/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

const consoleBackends = `SELECT count(*) FROM pg_stat_activity
	WHERE datname = current_database() AND backend_type = 'client backend' AND application_name <> ''`

type branch struct{ tenanttest.Branch }

// newBranch has an empty table t, and a function that writes to it.
func newBranch(t *testing.T) branch {
	t.Parallel()
	b := branch{tenanttest.NewProject(t).NewBranch(t)}
	b.Migrate(t, `CREATE TABLE t (n int);
		CREATE FUNCTION put(int) RETURNS int LANGUAGE sql AS 'INSERT INTO t VALUES ($1) RETURNING n'`)
	return b
}

// run also checks how the run ends, and that it leaves no backend.
func (b branch) run(t *testing.T, role string, query Query, wantCode string) *Result {
	t.Helper()
	result, err := Run(t.Context(), b.Login(role), query)
	if err != nil {
		t.Fatalf("%.200s: %v", query.SQL, err)
	}
	code := ""
	if result.Error != nil {
		code = result.Error.Code
	}
	if code != wantCode {
		t.Fatalf("%.200s: ended with %+v, want code %q", query.SQL, result.Error, wantCode)
	}
	if left := b.Count(t, consoleBackends); left != 0 {
		t.Fatalf("%.200s: left %d backends", query.SQL, left)
	}
	return result
}

// drain checks how many rows were committed to t, and empties it.
func (b branch) drain(t *testing.T, want int) {
	t.Helper()
	if got := b.Count(t, "WITH gone AS (DELETE FROM t RETURNING n) SELECT count(*) FROM gone"); got != want {
		t.Fatalf("%d rows were committed, want %d", got, want)
	}
}

func toJSON(t *testing.T, value any) string {
	t.Helper()
	text, err := json.Marshal(value)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func wantJSON(t *testing.T, value any, want string) {
	t.Helper()
	if got := toJSON(t, value); got != want {
		t.Errorf("got  %.2000s\nwant %s", got, want)
	}
}
