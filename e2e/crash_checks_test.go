package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"testing"

	"github.com/jackc/pgx/v5"

	"axiomdb/e2e/harness"
)

const (
	clusterObjects = `
		SELECT 'database ' || datname || coalesce(': ' || shobj_description(oid, 'pg_database'), '') FROM pg_database
		UNION SELECT 'role ' || rolname || coalesce(': ' || shobj_description(oid, 'pg_authid'), '') FROM pg_roles`

	catalogObjects = `
		SELECT format('database %s: AxiomDB branch %s', database_name, id) FROM branches WHERE status <> 'deleted' AND hosting = 'shared'
		UNION ` + projectRoles + ` AND id IN (SELECT project_id FROM branches WHERE status <> 'deleted' AND hosting = 'shared')`

	// projectRoles may be in the cluster. They outlast a project's last shared branch.
	projectRoles = `SELECT format('role %s_%s_%s: AxiomDB project %s', app_key, env, role, id)
		FROM projects, unnest('{owner,rw,ro}'::text[]) AS role WHERE status <> 'deleted' AND 'shared' IN (hosting, branch_hosting)`

	// restless counts a branch that is about to expire too, or it would go in the middle of the checks.
	restless = `
		SELECT id || ' is ' || status FROM projects WHERE status NOT IN ('active', 'deleted')
		UNION ALL SELECT id || ' is ' || status FROM branches
		WHERE status NOT IN ('active', 'deleted', 'failed') OR status = 'active' AND expires_at < now() + interval '1 hour'
		UNION ALL SELECT id || ' is ' || status FROM jobs WHERE finished_at IS NULL`

	recordedChanges = `
		SELECT event, coalesce(branch_id, project_id), coalesce(
			CASE event WHEN 'BRANCH_UPDATED' THEN coalesce(metadata #>> '{new,slug}', metadata #>> '{new,expires_at}') END,
			metadata #>> '{new,name}', metadata ->> 'label', '')
		FROM audit_events
		WHERE project_id IS NOT NULL AND actor_id <> 'system' AND event NOT IN ('CREDENTIALS_VIEWED', 'PROJECT_DELETED')`
)

// violations are queries for what must not be. Those on events tie the trail to the state, and the ledger ties it to the answers.
func violations() map[string]string {
	events := func(column, event string) string {
		return fmt.Sprintf("(SELECT count(*) FROM audit_events e WHERE e.%s = r.id AND event = '%s')", column, event)
	}
	latest := func(column, value string) string {
		return fmt.Sprintf("(SELECT %[2]s FROM audit_events e WHERE e.%[1]s = r.id AND %[2]s IS NOT NULL ORDER BY seq DESC LIMIT 1)", column, value)
	}
	return map[string]string{
		"failed work": `SELECT kind || ': ' || failure FROM jobs WHERE error_code <> 'INVALID_STATE'`,
		"projects at odds with their events": `SELECT id FROM projects r WHERE ` + events("project_id", "PROJECT_CREATED") + ` <> 1
			OR ` + events("project_id", "PROJECT_DELETING") + ` <> (status = 'deleted')::int
			OR ` + events("project_id", "PROJECT_DELETED") + ` <> (status = 'deleted')::int
			OR name <> coalesce(` + latest("project_id", "metadata #>> '{new,name}'") + `, 'Test')
			OR status = 'active' AND (SELECT count(*) FROM network_rules WHERE project_id = r.id AND label <> '')
				<> ` + events("project_id", "NETWORK_RULE_ADDED") + ` - ` + events("project_id", "NETWORK_RULE_REMOVED"),
		"branches at odds with their events": `SELECT id FROM branches r WHERE NOT protected AND (` + events("branch_id", "BRANCH_CREATED") + ` <> 1
			OR ` + events("branch_id", "BRANCH_DELETED") + ` > (status = 'deleted')::int
			OR status = 'deleted' AND ` + events("branch_id", "BRANCH_DELETED") + ` + (SELECT count(deleted_at) FROM projects WHERE id = r.project_id) = 0
			OR slug <> ` + latest("branch_id", "coalesce(metadata #>> '{new,slug}', metadata ->> 'slug')") + `
			OR expires_at <> ` + latest("branch_id", "coalesce(metadata #>> '{new,expires_at}', metadata ->> 'expires_at')::timestamptz") + `)`,
		"events about nothing": `SELECT id FROM audit_events
			WHERE project_id NOT IN (SELECT id FROM projects) OR branch_id NOT IN (SELECT id FROM branches)`,
		"branches of deleted projects": `SELECT b.id FROM branches b JOIN projects p ON p.id = project_id WHERE p.status = 'deleted' AND b.status <> 'deleted'`,
		"secrets of deleted branches": `SELECT id FROM branches WHERE status = 'deleted'
			AND id IN (SELECT branch_id FROM credentials UNION SELECT branch_id FROM tokens WHERE revoked_at IS NULL)`,
		"servers at odds with their branches": `SELECT id FROM servers s WHERE hosting = 'dedicated' AND (SELECT count(*) FROM branches WHERE server_id = s.id) <> 1`,
		"unfinished renames":                  `SELECT slug FROM branch_renames`,
		"missing in the cluster":              `(` + catalogObjects + `) EXCEPT (` + clusterObjects + `)`,
	}
}

// auditor checks a server after each restart.
type auditor struct {
	server *harness.Server
	given  []string         // the databases and roles of an empty platform
	resets map[string]int   // of each branch, at the last check
	kept   map[string]int64 // the row that the last check wrote to each branch
}

func newAuditor(t *testing.T, server *harness.Server) *auditor {
	a := &auditor{server: server, resets: map[string]int{}, kept: map[string]int64{}}
	a.given = queryCatalog(t, server, pgx.RowTo[string], clusterObjects)
	return a
}

func queryCatalog[T any](t *testing.T, server *harness.Server, scan pgx.RowToFunc[T], sql string, args ...any) []T {
	t.Helper()
	conn := server.Catalog(t)
	defer func() { _ = conn.Close(t.Context()) }()
	rows, _ := conn.Query(t.Context(), sql, args...)
	values, err := pgx.CollectRows(rows, scan)
	if err != nil {
		t.Fatalf("%s: %v", sql, err)
	}
	return values
}

// awaitRest returns how many jobs have ever needed a second attempt.
func (a *auditor) awaitRest(t *testing.T) (resumed int) {
	t.Helper()
	conn := a.server.Catalog(t)
	defer func() { _ = conn.Close(t.Context()) }()
	harness.Eventually(t, func() error {
		if busy := harness.Value[[]string](t, conn, "SELECT ARRAY("+restless+")"); len(busy) > 0 {
			return fmt.Errorf("not at rest: %q", busy)
		}
		return nil
	})
	return harness.Value[int](t, conn, "SELECT count(*) FROM jobs WHERE attempts > 1")
}

func (a *auditor) check(t *testing.T, book *ledger, before []content) (passed bool) {
	t.Helper()
	passed = true
	complain := func(format string, args ...any) {
		t.Errorf(format, args...)
		passed = false
	}
	for what, sql := range violations() {
		if found := queryCatalog(t, a.server, pgx.RowTo[string], sql); len(found) > 0 {
			complain("%s: %q", what, found)
		}
	}
	unexplained := `(` + clusterObjects + `) EXCEPT (` + catalogObjects + `) EXCEPT (` + projectRoles + `) EXCEPT SELECT unnest($1::text[])
		EXCEPT SELECT format('role axiomdb_reader_%1$s: AxiomDB project %1$s', id) FROM projects WHERE status <> 'deleted'`
	if found := queryCatalog(t, a.server, pgx.RowTo[string], unexplained, a.given); len(found) > 0 {
		complain("the catalog does not explain %q", found)
	}

	recorded := map[change]int{}
	for _, c := range queryCatalog(t, a.server, pgx.RowToStructByPos[change], recordedChanges) {
		recorded[c]++
	}
	for c, count := range book.acknowledged {
		if recorded[c] < count {
			complain("%v was acknowledged %d times and has %d events", c, count, recorded[c])
		}
	}
	for c, count := range recorded {
		// A creation without an answer has no id to go by. The queries above hold each resource to one.
		isCreation := c.Event == "PROJECT_CREATED" || c.Event == "BRANCH_CREATED"
		if most := book.acknowledged[c] + book.doubtful[c]; count > most && !isCreation {
			complain("%v happened at most %d times and has %d events", c, most, count)
		}
	}
	// A server may be falling asleep or waking, and a deleted one's processes may still be ending.
	harness.Eventually(t, func() error { return a.unexplainedOnHost(t, before) })
	a.checkBranchesServe(t, book)
	return passed
}

// checkBranchesServe uses each active branch's URLs, and finds there the rows that it has acknowledged. After a reset it finds none of the last round's.
func (a *auditor) checkBranchesServe(t *testing.T, book *ledger) {
	t.Helper()
	type active struct {
		ID     string
		Resets int
	}
	for _, row := range queryCatalog(t, a.server, pgx.RowToStructByPos[active], `
		SELECT id, (SELECT count(*) FROM jobs WHERE branch_id = b.id AND kind = 'reset_branch' AND status = 'succeeded') FROM branches b WHERE status = 'active'`) {
		id := row.ID
		var branch harness.Branch
		harness.Eventually(t, func() error { // The API's pool may still hold connections to the killed PostgreSQL.
			response := a.server.Call(t, http.MethodGet, "/v1/branches/"+id+"/credentials", nil)
			if response.Status == http.StatusServiceUnavailable {
				return fmt.Errorf("%s", response.Body)
			}
			response.Expect(t, http.StatusOK).Decode(t, &branch)
			return nil
		})
		owner := harness.Connect(t, branch.DirectURL)
		harness.Exec(t, owner, "CREATE TABLE IF NOT EXISTS marks (branch_id text, n bigint)")
		held := harness.Value[[]int64](t, owner, "SELECT ARRAY(SELECT n FROM marks WHERE branch_id = $1 ORDER BY n)", id)
		_ = owner.Close(t.Context())
		if row.Resets != a.resets[id] {
			if slices.Contains(held, a.kept[id]) {
				t.Fatalf("branch %s was reset, and has kept its content", id)
			}
			a.resets[id], book.written[id] = row.Resets, nil
		}
		if len(slices.Compact(slices.Clone(held))) != len(held) || slices.ContainsFunc(book.written[id], func(n int64) bool { return !slices.Contains(held, n) }) {
			t.Fatalf("branch %s holds the rows %v, and has acknowledged %v", id, held, book.written[id])
		}
		if err := book.write(branch); err != nil {
			t.Fatalf("branch %s: %v", id, err)
		}
		a.kept[id] = book.serial.Load()
	}
}
