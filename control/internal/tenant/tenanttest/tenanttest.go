// Package tenanttest gives tests a project's roles and databases in pgtest's cluster,
// under an admin that is not a superuser.
package tenanttest

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"axiomdb/control/internal/tenant"
	"axiomdb/internal/pg/pgtest"
	"axiomdb/internal/secrets"
)

const password = "test-password"

// Project holds the names of a project's roles.
type Project struct {
	Admin, Owner, ReadWrite, ReadOnly string

	server *tenant.Server
}

// NewProject creates the roles, which stay until the cluster goes.
func NewProject(t testing.TB) Project {
	t.Helper()
	prefix := "p" + strings.ToLower(rand.Text())
	p := Project{Admin: prefix + "_admin", Owner: prefix + "_owner", ReadWrite: prefix + "_rw", ReadOnly: prefix + "_ro"}
	Exec(t, Connect(t, pgtest.URL("postgres")), fmt.Sprintf(`
		CREATE ROLE %[4]s LOGIN PASSWORD '%[5]s'; CREATE ROLE %[3]s LOGIN PASSWORD '%[5]s';
		CREATE ROLE %[2]s LOGIN PASSWORD '%[5]s' IN ROLE %[3]s, %[4]s; CREATE ROLE %[1]s LOGIN PASSWORD '%[5]s' IN ROLE %[2]s;
		SELECT pg_advisory_xact_lock(1); -- Two grants on one database cannot run at once.
		GRANT CONNECT ON DATABASE postgres TO %[1]s`, p.Admin, p.Owner, p.ReadWrite, p.ReadOnly, secrets.PostgresSecret(password)))
	var err error
	if p.server, err = tenant.NewServer(roleURL(t, "postgres", p.Admin)); err != nil {
		t.Fatal(err)
	}
	return p
}

// Branch is a database with a branch's privileges.
type Branch struct {
	Project
	Database  string
	Superuser *pgx.Conn
}

// NewBranch creates an empty database, which is dropped when the test ends.
func (p Project) NewBranch(t testing.TB) Branch {
	t.Helper()
	conn := Connect(t, pgtest.NewDatabase(t))
	b := Branch{Project: p, Database: conn.Config().Database, Superuser: conn}
	Exec(t, conn, fmt.Sprintf(`
		GRANT CREATE ON DATABASE %[1]s TO %[2]s; ALTER SCHEMA public OWNER TO %[2]s;
		ALTER DEFAULT PRIVILEGES FOR ROLE %[2]s GRANT USAGE ON SCHEMAS TO %[3]s, %[4]s;
		ALTER DEFAULT PRIVILEGES FOR ROLE %[2]s GRANT SELECT, INSERT, UPDATE, DELETE ON TABLES TO %[3]s;
		ALTER DEFAULT PRIVILEGES FOR ROLE %[2]s GRANT SELECT ON TABLES TO %[4]s`, b.Database, p.Owner, p.ReadWrite, p.ReadOnly))
	return b
}

// Login logs in as one of the project's roles.
func (b Branch) Login(role string) tenant.Login { return b.server.Login(b.Database, role, password) }

// OwnerURL logs in as the owner role.
func (b Branch) OwnerURL(t testing.TB) string { return roleURL(t, b.Database, b.Owner) }

// Migrate runs SQL as the owner role. Its connection, and any transaction left open, lasts until the test ends.
func (b Branch) Migrate(t testing.TB, sql string) *pgx.Conn {
	t.Helper()
	conn := Connect(t, b.OwnerURL(t))
	Exec(t, conn, sql)
	return conn
}

// Count runs a query for one number, as the superuser.
func (b Branch) Count(t testing.TB, sql string) (count int) {
	t.Helper()
	if err := b.Superuser.QueryRow(t.Context(), sql).Scan(&count); err != nil {
		t.Fatalf("%s: %v", sql, err)
	}
	return count
}

// Await waits until Count is positive.
func (b Branch) Await(t testing.TB, sql string) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); b.Count(t, sql) == 0; time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("still nothing for %s", sql)
		}
	}
}

// Connect opens a connection that lasts until the test ends.
func Connect(t testing.TB, url string) *pgx.Conn {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), url)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close(context.Background()) })
	return conn
}

// Exec runs statements that must succeed.
func Exec(t testing.TB, conn *pgx.Conn, sql string) {
	t.Helper()
	if _, err := conn.Exec(t.Context(), sql); err != nil {
		t.Fatalf("%.200s: %v", sql, err)
	}
}

func roleURL(t testing.TB, database, role string) string {
	address, err := url.Parse(pgtest.URL(database))
	if err != nil {
		t.Fatal(err)
	}
	address.User = url.UserPassword(role, password)
	return address.String()
}
