package pgcopy

import (
	"context"
	"errors"
	"testing"
	"time"

	"axiomdb/dbctl/internal/cluster"
	ct "axiomdb/dbctl/internal/cluster/clustertest"
)

type copyFunc func(ctx context.Context, from, to *cluster.Cluster, req Request) (Result, error)

func TestCopyBetweenServers(t *testing.T) {
	t.Parallel()
	other := ct.AnotherServer(t)
	for name, test := range map[string]func(*testing.T, *ct.Fixture, ct.Server){
		"there and back gives an equal branch":     thereAndBack,
		"derived values mean the same":             derivedValuesOnAnotherServer,
		"roles and tablespaces stay behind":        rolesAndTablespacesStayBehind,
		"locks are watched on the source":          locksAreWatchedOnTheSource,
		"only so many copies read the source, too": copiesWaitForASlotOfTheSource,
	} {
		t.Run(name, func(t *testing.T) {
			f := ct.Parallel(t)
			ct.Must(t, other.Cluster.CreateRoles(t.Context(), f.Project))
			test(t, f, other)
		})
	}
}

func thereAndBack(t *testing.T, f *ct.Fixture, other ct.Server) {
	// The other server is new, and its oids stay below these.
	ct.Once(t, f.Project.Owner, f.Main, `BEGIN; SELECT count(lo_create(0)) FROM generate_series(1, 10000); ROLLBACK`)
	loadContent(t, f)
	ct.Must(t, f.Cluster.ChangeSettings(t.Context(), f.Project, f.Main, map[string]*string{"timezone": new("Asia/Tokyo")}))
	ct.Once(t, f.Project.ReadOnly, f.Main, `ALTER ROLE CURRENT_USER IN DATABASE `+f.Main.Name+` SET work_mem = '5MB'`)
	want := content(t, f.Main)
	source := f.ReadOnly(f.Main)
	enumOID := ct.Value[uint32](t, source, `SELECT min(oid) FROM pg_enum`)
	ct.Leave(t, source) // Within one server, a source without sessions would be cloned.

	roundTrip := func(name string, copyBranch copyFunc) cluster.Database {
		there, back := f.Branch(name+"_there"), f.Branch(name+"_back")
		req := Request{
			Project: f.Project, Source: f.Main, Target: there, CopyTables: []string{"public.users", "public.hashed"},
			Keep:    func(b *Blueprint) { b.Close(); t.Error("a copy between servers offered a spare") },
			Release: func(context.Context) error { return errors.New("a copy between servers prepared for a clone") },
		}
		result, err := copyBranch(t.Context(), f.Cluster, other.Cluster, req)
		ct.Must(t, err)
		wantWarnings(t, result.Warnings)
		ct.WantNoTrace(t, there)
		conn := other.Connect(t, f.Project.ReadOnly, there.Name)
		ct.Want(t, conn, true, `SELECT max(oid) < $1 FROM pg_enum`, enumOID)
		ct.Want(t, conn, "Asia/Tokyo 5MB", `SELECT current_setting('timezone') || ' ' || current_setting('work_mem')`)
		ct.Want(t, conn, 6000, `SELECT count(*) FROM hashed WHERE m = 'glad'`) // It reads only the partition that the oid's hash gives.

		req.Source, req.Target = there, back
		result, err = copyBranch(t.Context(), other.Cluster, f.Cluster, req)
		ct.Must(t, err)
		wantWarnings(t, result.Warnings)
		wantSameSchema(t, f.Main, back)
		if got, want := outside(t, back), outside(t, f.Main); got != want {
			t.Errorf("%s gave the database\n%s\nwant\n%s", name, got, want)
		}
		return back
	}
	wantContent(t, want, roundTrip("data", Data))
	conn := f.ReadWrite(roundTrip("schema", Schema))
	ct.Want(t, conn, "init 51 0", `SELECT concat_ws(' ', id, (SELECT count(*) FROM users), (SELECT count(*) FROM exotic)) FROM _prisma_migrations`)
	ct.Want(t, conn, 52, `INSERT INTO users (email) VALUES ('next@example.com') RETURNING id`)
}

func derivedValuesOnAnotherServer(t *testing.T, f *ct.Fixture, other ct.Server) {
	ct.Once(t, f.Project.Owner, f.Main, withRoles(f, testdata(t, "derived.sql")))
	result, err := Data(t.Context(), f.Cluster, other.Cluster, Request{Project: f.Project, Source: f.Main, Target: f.Main})
	ct.Must(t, err)
	wantWarnings(t, result.Warnings)
	ct.Exec(t, other.Connect(t, f.Project.Owner, f.Main.Name), testdata(t, "derived_checks.sql"))
}

func rolesAndTablespacesStayBehind(t *testing.T, f *ct.Fixture, other ct.Server) {
	// Both servers then have a main, and only the other's has a table.
	ct.Must(t, other.Cluster.CreateEmptyDatabase(t.Context(), f.Project, f.Main))
	admin, owner := other.Connect(t, cluster.Role{}, "postgres"), other.Connect(t, f.Project.Owner, f.Main.Name)
	ct.Exec(t, admin, `CREATE ROLE only_there; SET allow_in_place_tablespaces = on`)
	ct.Exec(t, admin, withRoles(f, `CREATE TABLESPACE fast OWNER :owner LOCATION ''`))
	ct.Exec(t, owner, `CREATE TABLE t (id int) TABLESPACE fast; CREATE INDEX ON t (id) TABLESPACE fast; GRANT SELECT ON t TO only_there`)
	for name, copyBranch := range map[string]copyFunc{"schema": Schema, "data": Data} {
		req := Request{Project: f.Project, Source: f.Main, Target: f.Branch(name)}
		result, err := copyBranch(t.Context(), other.Cluster, f.Cluster, req)
		ct.Must(t, err)
		wantWarnings(t, result.Warnings, `tablespace "fast" is in the default one`, `only_there`)
		ct.Exec(t, f.ReadWrite(req.Target), `INSERT INTO t VALUES (1)`)
	}

	// Without this policy the project's own roles would see more.
	ct.Exec(t, owner, withRoles(f, `CREATE POLICY none ON t AS RESTRICTIVE TO only_there, :ro USING (false)`))
	req := request(f)
	_, err := Data(t.Context(), other.Cluster, f.Cluster, req)
	wantError(t, err, `role "only_there" does not exist`)
	ct.WantNoTrace(t, req.Target)
}

func locksAreWatchedOnTheSource(t *testing.T, f *ct.Fixture, other ct.Server) {
	migration := f.Owner(f.Main)
	ct.Exec(t, migration, `CREATE VIEW v AS SELECT 1`)
	ct.Exec(t, migration, `BEGIN; DROP VIEW v`) // Only pg_dump waits for it, and that has no timeout.
	c := newCopier(f.Cluster, other.Cluster, request(f), schemaScope)
	c.lockWait = 200 * time.Millisecond
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	if _, err := c.copySchema(ctx); !errors.Is(err, ErrSourceBusy) {
		t.Errorf("got %v, want ErrSourceBusy", err)
	}
	wantNothingLeft(t, c.Request)
	ct.Want(t, other.Connect(t, cluster.Role{}, "postgres"), 0, `SELECT count(*) FROM pg_database WHERE strpos(datname, $1) > 0`, c.Target.BranchID)
}

func copiesWaitForASlotOfTheSource(t *testing.T, f *ct.Fixture, other ct.Server) {
	running := ct.Superuser(t, f.Main.Name)
	for range capturesPerSource - 1 {
		ct.Must(t, awaitSlot(t.Context(), ct.Superuser(t, f.Main.Name)))
	}
	ct.Must(t, awaitSlot(t.Context(), running))
	wait := start(t.Context(), t, newCopier(f.Cluster, other.Cluster, request(f), schemaScope))
	// A copy that has a slot asks only once, and goes on at once.
	ct.Await(t, ct.Superuser(t, "postgres"), `
		SELECT count(*) > 0 FROM pg_stat_activity WHERE datname = $1 AND application_name LIKE 'axiomdb%'
		AND query LIKE '%pg_try_advisory_lock%' AND query_start > backend_start + '500ms'`, f.Main.Name)
	ct.Leave(t, running)
	ct.Must(t, wait())
}
