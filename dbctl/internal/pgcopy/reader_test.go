package pgcopy

import (
	"context"
	"io"
	"sync"
	"testing"

	"axiomdb/dbctl/internal/cluster"
	ct "axiomdb/dbctl/internal/cluster/clustertest"
	"axiomdb/internal/names"
	"axiomdb/internal/pg/pgtest"
)

// dumpWhile backs a source up, calls during while the first pg_dump reads rows, and returns the role that it ran as.
func dumpWhile(t *testing.T, f *ct.Fixture, source cluster.Source, during func()) (role string, attempts int) {
	t.Helper()
	at, err := f.Cluster.Locate(t.Context(), source)
	ct.Must(t, err)
	stall := sync.OnceFunc(func() {
		const copying = `FROM pg_stat_activity WHERE datname = $1 AND query LIKE 'COPY %TO stdout%'`
		watcher := ct.Superuser(t, "postgres")
		ct.Await(t, watcher, `SELECT count(*) > 0 `+copying, at.Name)
		role = ct.Value[string](t, watcher, `SELECT usename::text `+copying, at.Name)
		during()
	})
	_, err = Dump(t.Context(), f.Cluster, DumpRequest{Project: f.Project, Source: source}, func(write func(context.Context, io.Writer) error) error {
		attempts++
		return write(t.Context(), writerFunc(func(p []byte) (int, error) {
			stall()
			return len(p), nil
		}))
	})
	ct.Must(t, err)
	return role, attempts
}

func TestDumpRunsAsARoleWithNoRightsBeyondItsProject(t *testing.T) {
	ct.EachAdmin(t, func(t *testing.T, f *ct.Fixture) {
		other, reader := ct.New(t, f.Cluster), f.Project.Reader()
		owner := f.Owner(f.Main)
		ct.Exec(t, owner, incompressible)
		wantReader := func(source cluster.Source, during func()) {
			t.Helper()
			if role, _ := dumpWhile(t, f, source, during); role != reader.Name {
				t.Errorf("pg_dump ran as %s, want %s", role, reader.Name)
			}
		}
		wantReader(f.Main, func() {
			ct.Refused(t, owner, `SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = `+cluster.Literal(reader.Name))
		})
		conn := ct.Connect(t, reader, f.Main.Name)
		for _, sql := range []string{`CREATE ROLE made`, `CREATE DATABASE made`, `TABLE pg_authid`, `SET ROLE ` + other.Project.ReadOnly.Name} {
			ct.Refused(t, conn, sql)
		}
		if _, err := ct.Dial(t.Context(), reader, other.Main.Name); !cluster.HasCode(err, insufficientPrivilege) {
			t.Errorf("logging in to another project gave %v", err)
		}

		ct.Exec(t, conn, `ALTER ROLE CURRENT_USER PASSWORD 'changed'`)
		job := names.JobID.New()
		_, err := Schema(t.Context(), f.Cluster, f.Cluster, Request{Project: f.Project, Source: f.Main, Target: f.Main, ReplaceFor: job})
		ct.Must(t, err)
		wantReader(cluster.Retired{JobID: job, BranchID: f.Main.BranchID, ProjectID: f.Project.ID}, func() {})

		ct.Once(t, other.Project.Owner, other.Main, `CREATE TABLE gift (); GRANT SELECT ON gift TO `+cluster.Quote(reader.Name))
		ct.Must(t, f.Cluster.DropDatabase(t.Context(), f.Main))
		ct.Must(t, f.Cluster.DropRoles(t.Context(), f.Project))
		ct.Want(t, ct.Superuser(t, "postgres"), 0, `SELECT count(*) FROM pg_roles WHERE rolname = $1`, reader.Name)
	})
}

func TestSchemaCannotBeSwappedUnderADumpByTheAdmin(t *testing.T) {
	t.Parallel()
	f := ct.New(t, ct.Open(t, ct.AdminURL(t, "CREATEDB CREATEROLE BYPASSRLS")))
	owner := f.Owner(f.Main)
	ct.Exec(t, owner, incompressible+`
		ALTER TABLE t ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY; CREATE SCHEMA unread CREATE SEQUENCE s`)
	role, attempts := dumpWhile(t, f, f.Main, func() { ct.Exec(t, owner, `ALTER SCHEMA unread RENAME TO moved`) })
	// Before version 16 the reader cannot get BYPASSRLS from such an admin.
	if byAdmin := pgtest.Tools().Major < 16; byAdmin != (role != f.Project.Reader().Name) || byAdmin && attempts != 2 {
		t.Errorf("pg_dump ran as %s, in %d attempts; the admin's must have ended before the schema was renamed", role, attempts)
	}
}

func TestWhatOnlyTheAdminCanReadIsCopiedToo(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct{ setup, check string }{
		"table":  {`SET ROLE :owner; CREATE TABLE t AS SELECT true AS a; REVOKE ALL ON t FROM :owner, :rw, :ro`, `SELECT a FROM t`},
		"schema": {`SET ROLE :owner; CREATE SCHEMA s; CREATE TABLE s.t AS SELECT true AS a; REVOKE ALL ON SCHEMA s FROM :owner, :rw, :ro`, `SELECT a FROM s.t`},
		"user mapping": {`CREATE EXTENSION postgres_fdw; GRANT USAGE ON FOREIGN DATA WRAPPER postgres_fdw TO :owner; SET ROLE :owner;
			CREATE SERVER far FOREIGN DATA WRAPPER postgres_fdw; CREATE USER MAPPING FOR :rw SERVER far OPTIONS (user 'ann')`,
			`SELECT umoptions = '{user=ann}' FROM pg_user_mapping`},
	} {
		t.Run(name, func(t *testing.T) {
			f := ct.Parallel(t)
			ct.Once(t, cluster.Role{}, f.Main, withRoles(f, test.setup))
			req := request(f)
			_, err := byBackup(t, f, req)
			ct.Must(t, err)
			ct.Want(t, ct.Superuser(t, req.Target.Name), true, test.check)
		})
	}
}
