package proxy_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"axiomdb/internal/secrets"
	"axiomdb/netpolicy"
	"axiomdb/proxy"
)

// addRole adds the role whose name is the fixture's role and then suffix, and returns the settings that log in as it.
func (f *fixture) addRole(suffix string, role proxy.Role) string {
	name := f.role + suffix
	attributes := "LOGIN"
	if role.Replication {
		attributes += " REPLICATION"
	}
	f.query(f.admin, fmt.Sprintf("CREATE ROLE %s %s PASSWORD '%s'", pgx.Identifier{name}.Sanitize(), attributes, secrets.PostgresSecret("added")))
	keys, password := f.newPassword(name)
	role.Added, role.BackendPassword, role.Passwords = true, "added", []proxy.Password{keys}
	f.changeBranches(func(b *proxy.Branch) { b.Roles[name] = &role })
	return "user='" + strings.NewReplacer(`\`, `\\`, `'`, `\'`).Replace(name) + "' password=" + password
}

func TestAddedRoleHasAnyNameAndLeavesNothingWhenItGoes(t *testing.T) {
	onEachPort(t, func(f *fixture, port netpolicy.Port) {
		const suffix = ` "Ann's", =\☃`
		login := f.addRole(suffix, proxy.Role{})
		added, usual := f.connect(port, login), f.connect(port)
		f.expect(added, "SELECT current_user", f.role+suffix)
		f.expect(usual, "SELECT current_user", f.role)
		_, err := f.tryConnect(port, login, "password="+f.password)
		f.expectError(err, "28P01")
		_, err = f.tryConnect(port, login, "dbname=template1")
		f.expectError(err, "3D000")
		f.awaitMetric(2, "connections_total", "br_main")

		f.changeBranches(func(b *proxy.Branch) { delete(b.Roles, f.role+suffix) })
		f.expectEnd(added, "28P01", "revoked")
		f.await("its backends to go", func() bool {
			return f.query(f.admin, "SELECT count(*) FROM pg_stat_activity WHERE usename LIKE '"+f.role+" %'") == "0"
		})
		f.expect(usual, "SELECT 1", "1")
	})
}

func TestAddedRolesLeaveBackendsForEachOtherAndForTheProjectsOwn(t *testing.T) {
	t.Parallel()
	f := start(t, proxy.Config{WaitTimeout: 300 * time.Millisecond})
	f.dedicate(atOnce)
	f.setBudget(20, 100)
	var held []int
	for _, login := range []string{f.addRole("_a", proxy.Role{}), f.addRole("_b", proxy.Role{}), ""} {
		held = append(held, len(f.holdAll(login)))
	}
	if fmt.Sprint(held) != "[12 2 6]" {
		t.Errorf("two added roles and the project's own hold %v of 20 backends", held)
	}
}

func TestMoreBusyRolesThanBackendsTakeTurns(t *testing.T) {
	f := startTransactions(t, 1)
	f.dedicate(atOnce)
	f.setBudget(1, 1)
	defer f.keepBusy(f.addRole("_busy", proxy.Role{}))()
	f.expect(f.connect(pooled, f.addRole("_late", proxy.Role{})), "SELECT 1", "1")
}

func TestPoliciesSeeEachClientsOwnRoleThroughOneBackend(t *testing.T) {
	f := startTransactions(t, 1)
	anon, member := f.role+"_anon", f.role+"_minor"
	f.query(f.admin, fmt.Sprintf(`CREATE ROLE %[1]s ROLE %[3]s;
		CREATE TABLE notes AS VALUES ('%[1]s'), ('%[2]s'), ('%[3]s'); GRANT SELECT ON notes TO PUBLIC;
		ALTER TABLE notes ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON notes USING (column1 = current_user)`, anon, member, f.role))
	a, b := f.connect(pooled), f.connect(pooled)
	for _, conn := range []*pgconn.PgConn{a, b} {
		f.prepare(conn, "notes", "TABLE notes")
	}
	expectRole := func(conn *pgconn.PgConn, want, after string) {
		t.Helper()
		result := conn.ExecPrepared(f.ctx(), "notes", nil, nil, nil).Read()
		if got := fmt.Sprintf("%s", result.Rows); got != "[["+want+"]]" {
			t.Errorf("after %s: got %s, %v; want the row of %s", after, got, result.Err, want)
		}
	}
	for _, step := range []struct{ sql, during, afterwards string }{
		{"SET LOCAL ROLE " + anon, anon, f.role},
		{"SELECT set_config('role', '" + member + "', true)", member, f.role},
		{"SET ROLE " + member, member, member},
		{"SET LOCAL ROLE " + anon, anon, member},
		{"SET LOCAL ROLE NONE", f.role, member},
		{"SET ROLE " + anon + "; SET LOCAL ROLE " + member, member, anon},
		{"SAVEPOINT s; RESET ROLE; ROLLBACK TO s", anon, anon},
		{"RESET ALL", anon, anon},
		{"RESET ROLE", f.role, f.role},
	} {
		f.query(a, "BEGIN")
		f.query(a, step.sql)
		expectRole(a, step.during, step.sql)
		f.query(a, "COMMIT")
		expectRole(b, f.role, "another client's "+step.sql)
		expectRole(a, step.afterwards, step.sql+" and COMMIT")
	}
	f.query(a, "SET ROLE "+anon)
	f.leave(a)
	expectRole(b, f.role, "a client has left with a role")
}
