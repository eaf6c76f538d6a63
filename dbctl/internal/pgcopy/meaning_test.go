package pgcopy

import (
	"errors"
	"os"
	"strings"
	"testing"

	"axiomdb/dbctl/internal/cluster"
	ct "axiomdb/dbctl/internal/cluster/clustertest"
	"axiomdb/internal/names"
	"axiomdb/internal/pg/pgtest"
)

func testdata(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile("testdata/" + name)
	ct.Must(t, err)
	return string(text)
}

// restoreInPlace backs main up, and restores it over itself.
func restoreInPlace(t *testing.T, f *ct.Fixture) (Result, error) {
	t.Helper()
	return byBackup(t, f, Request{Project: f.Project, Source: f.Main, Target: f.Main, ReplaceFor: names.JobID.New()})
}

// wantStop checks that a restore in place names the cause, and leaves main's database where it is.
func wantStop(t *testing.T, f *ct.Fixture, cause string) {
	t.Helper()
	const oidSQL = `SELECT oid FROM pg_database WHERE datname = $1`
	watcher := ct.Superuser(t, "postgres")
	before := ct.Value[uint32](t, watcher, oidSQL, f.Main.Name)
	_, err := restoreInPlace(t, f)
	if wantError(t, err, cause); !errors.Is(err, ErrMismatch) {
		t.Fatalf("got %v, want ErrMismatch", err)
	}
	if logged := cluster.Redact(err); strings.Contains(logged, "ERROR") || strings.Contains(logged, "could not create") {
		t.Errorf("the log would quote PostgreSQL: %s", logged)
	}
	ct.Want(t, watcher, before, oidSQL, f.Main.Name)
}

func TestCopyKeepsOperatorsColumnOrderAndGeneratedValues(t *testing.T) {
	f := ct.Parallel(t)
	ct.Once(t, f.Project.Owner, f.Main, withRoles(f, testdata(t, "derived.sql")))
	checks := testdata(t, "derived_checks.sql")
	ct.Once(t, f.Project.Owner, f.Main, checks)
	check := func(target cluster.Database, warnings []string) {
		wantWarnings(t, warnings)
		ct.Once(t, f.Project.Owner, target, checks)
		wantSameSchema(t, f.Main, target)
	}
	check(branch(t, f, "public.nodes", "public.a", "public.b", "public.c", "public.prices", "public.rates", "system_user.logins"))
	eachRestore(t, f, check)
	result, err := restoreInPlace(t, f)
	ct.Must(t, err)
	check(f.Main, result.Warnings)
}

func TestOldBackupKeepsOperatorsAndColumnOrder(t *testing.T) {
	t.Parallel()
	f := ct.Named(t, ct.Open(t, pgtest.URL("postgres")), "derived")
	ct.Must(t, f.Cluster.CreateRoles(t.Context(), f.Project))
	ct.Must(t, f.Cluster.CreateEmptyDatabase(t.Context(), f.Project, f.Main))
	archive, err := os.Open("testdata/derived-v1/archive.dump")
	ct.Must(t, err)
	defer archive.Close()
	req := Request{Project: f.Project, Target: f.Main, ReplaceFor: names.JobID.New()}
	result, err := Restore(t.Context(), f.Cluster, req, archive, []byte(testdata(t, "derived-v1/manifest.json")))
	ct.Must(t, err)
	wantWarnings(t, result.Warnings, `"gross" of "public.prices" may have other values`, `"public.matched" may have other rows`)
	ct.Once(t, f.Project.Owner, f.Main, testdata(t, "derived_checks.sql"))
}

func TestOperatorIsTheSourcesEvenIfABetterOneExists(t *testing.T) {
	f := ct.Parallel(t)
	ct.Once(t, f.Project.Owner, f.Main, `
		CREATE SCHEMA apart; CREATE EXTENSION citext SCHEMA apart;
		CREATE TABLE a AS SELECT 'ann'::apart.citext AS m; CREATE TABLE b AS SELECT 'Ann'::apart.citext AS m;
		CREATE VIEW by_case AS SELECT a.m FROM a JOIN b USING (m);
		SET search_path = public, apart;
		CREATE VIEW caseless AS SELECT a.m FROM a JOIN b USING (m);

		-- Its rows load only without the checks, which are then added again.
		CREATE TABLE late (m citext CONSTRAINT no_root CHECK (m IS DISTINCT FROM 'root'), at timestamptz CONSTRAINT soon CHECK (at > now()));
		INSERT INTO late VALUES ('ann', now() + '1 microsecond')`)
	eachRestore(t, f, func(target cluster.Database, warnings []string) {
		wantWarnings(t, warnings, `"soon" of "public.late" is NOT VALID`)
		conn := f.Owner(target)
		ct.Want(t, conn, "0 1", `SELECT (SELECT count(*) FROM by_case) || ' ' || (SELECT count(*) FROM caseless)`)
		_, err := conn.Exec(t.Context(), `INSERT INTO late VALUES ('ROOT', 'infinity')`)
		wantError(t, err, "no_root")
	})
}

func TestDefinitionThatComesToCallSomethingElseIsNamed(t *testing.T) {
	f := ct.Parallel(t)
	// The join needs public on the path, where the view then finds a function that is younger than itself.
	ct.Once(t, f.Project.Owner, f.Main, `
		CREATE EXTENSION citext; CREATE TABLE a (m citext);
		CREATE VIEW v AS SELECT cardinality(ARRAY[1]) FROM a JOIN a b USING (m);
		CREATE FUNCTION cardinality(int[]) RETURNS int LANGUAGE sql AS 'SELECT 99'`)
	const cause = `"view public.v" calls other operators or functions than in the source: "public.cardinality(integer[])" in place of PostgreSQL's own`
	_, warnings := branch(t, f)
	wantWarnings(t, warnings, cause)
	wantStop(t, f, cause)
}

func TestViewThatRefersToItselfIsLeftOut(t *testing.T) {
	f := ct.Parallel(t)
	ct.Once(t, f.Project.Owner, f.Main, withRoles(f, `
		CREATE TABLE t AS SELECT 7 AS a;
		CREATE VIEW v AS SELECT 1 n; CREATE OR REPLACE VIEW v AS SELECT n FROM v;
		COMMENT ON VIEW v IS 'x'; GRANT CREATE ON SCHEMA public TO :rw; CREATE VIEW w AS TABLE v; ALTER VIEW w OWNER TO :rw;
		CREATE VIEW ping AS SELECT 1 n; CREATE VIEW pong AS TABLE ping; CREATE OR REPLACE VIEW ping AS TABLE pong`))
	check := func(target cluster.Database, warnings []string) {
		wantWarnings(t, warnings, `view "public.v" was left out: it refers to itself`, `view "public.w" was left out: it needs view "public.v"`)
		ct.Want(t, f.ReadOnly(target), "7 ping,pong", `SELECT a || ' ' || (SELECT string_agg(viewname, ',' ORDER BY viewname) FROM pg_views WHERE schemaname = 'public') FROM t`)
	}
	check(branch(t, f, "public.t"))
	eachRestore(t, f, check)
	result, err := restoreInPlace(t, f)
	ct.Must(t, err)
	check(f.Main, result.Warnings)
}

func TestChildTablesKeepTheirColumnOrder(t *testing.T) {
	f := ct.Parallel(t)
	ct.Once(t, f.Project.Owner, f.Main, `
		CREATE TABLE e (id int); CREATE TABLE c (url text) INHERITS (e); ALTER TABLE e ADD note text;
		CREATE TABLE adopted (url text); ALTER TABLE adopted ADD id int, ADD note text, INHERIT e`)
	child := faithfulBranch(t, f)
	ct.Want(t, f.Owner(child), "(1,u,n) (u,1,n)", `SELECT ROW(1, 'u', 'n')::c || ' ' || ROW('u', 1, 'n')::adopted`)
}

func TestColumnOrderThatCannotBeKeptIsNamed(t *testing.T) {
	f := ct.Parallel(t)
	ct.Once(t, f.Project.Owner, f.Main, `
		CREATE TABLE e (id int); CREATE TABLE c (url text) INHERITS (e); ALTER TABLE e ADD note text;
		ALTER TABLE c ALTER note SET STORAGE PLAIN; INSERT INTO c VALUES (1, 'u', 'n')`)
	child, warnings := branch(t, f, "public.c")
	wantWarnings(t, warnings, `table "public.c" has its columns in another order`)
	ct.Want(t, f.ReadOnly(child), "u n", `SELECT url || ' ' || note FROM c`)
}

func TestGeneratedColumnKeepsTheValuesOfARolesOwnFormats(t *testing.T) {
	f := ct.Parallel(t)
	ct.Once(t, f.Project.Owner, f.Main, `
		ALTER ROLE CURRENT_USER SET timezone = 'Asia/Tokyo';
		CREATE FUNCTION day_of(timestamptz) RETURNS date IMMUTABLE LANGUAGE sql AS 'SELECT $1::date';
		CREATE TABLE of_owner (at timestamptz, day date GENERATED ALWAYS AS (day_of(at)) STORED);
		CREATE TABLE of_rw (LIKE of_owner INCLUDING ALL)`)
	ct.Once(t, f.Project.ReadWrite, f.Main, `ALTER ROLE CURRENT_USER IN DATABASE `+f.Main.Name+` SET timezone = 'Pacific/Honolulu'`)
	ct.Once(t, f.Project.Owner, f.Main, `INSERT INTO of_owner SELECT '2026-01-01 20:00Z' FROM generate_series(1, 30000)`)
	ct.Once(t, f.Project.ReadWrite, f.Main, `INSERT INTO of_rw VALUES ('2026-01-01 01:00Z')`)
	check := func(target cluster.Database, warnings []string) {
		wantWarnings(t, warnings)
		ct.Want(t, f.ReadOnly(target), "30000 2026-01-02 2025-12-31", `SELECT concat_ws(' ', count(*), min(o.day), min(r.day)) FROM of_owner o, of_rw r`)
	}
	check(branch(t, f, "public.of_owner", "public.of_rw"))
	eachRestore(t, f, check)
}

func TestGeneratedValuesThatCannotBeHadBackAreNamed(t *testing.T) {
	ct.EachAdmin(t, func(t *testing.T, f *ct.Fixture) {
		ct.Once(t, f.Project.Owner, f.Main, `
			CREATE FUNCTION tax(numeric) RETURNS numeric IMMUTABLE LANGUAGE sql AS 'SELECT $1 * 0.19';
			CREATE FUNCTION odd(int) RETURNS bool IMMUTABLE LANGUAGE sql AS 'SELECT $1 % 2 = 1';
			CREATE FUNCTION same(int) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT $1';
			CREATE TABLE bills (net numeric, tax numeric GENERATED ALWAYS AS (tax(net)) STORED); INSERT INTO bills VALUES (100);
			CREATE TYPE tier AS ENUM ('a', 'b', 'c', 'd');
			CREATE TABLE hashed (t tier, n int, odd bool GENERATED ALWAYS AS (odd(n)) STORED, kept int GENERATED ALWAYS AS (same(n)) STORED) PARTITION BY HASH (t);
			CREATE TABLE h0 PARTITION OF hashed FOR VALUES WITH (MODULUS 2, REMAINDER 0); CREATE TABLE h1 PARTITION OF hashed FOR VALUES WITH (MODULUS 2, REMAINDER 1);
			INSERT INTO hashed SELECT t, n FROM unnest(enum_range(NULL::tier)) t, generate_series(1, 2) n;
			CREATE OR REPLACE FUNCTION tax(numeric) RETURNS numeric IMMUTABLE LANGUAGE sql AS 'SELECT $1 * 0.25';
			CREATE OR REPLACE FUNCTION odd(int) RETURNS bool IMMUTABLE LANGUAGE sql AS 'SELECT $1 % 2 = 0'`)
		const cause = `generated column "tax" of "public.bills" has other values`
		eachRestore(t, f, func(target cluster.Database, warnings []string) {
			wantWarnings(t, warnings, cause, `generated column "odd" of "public.hashed" has other values`)
			ct.Want(t, f.ReadOnly(target), "100 8", `SELECT min(net) || ' ' || count(*) FROM bills, hashed`)
		})
		wantStop(t, f, cause)
	})
}

func TestMaterializedViewWithOtherRowsIsNamed(t *testing.T) {
	f := ct.Parallel(t)
	ct.Once(t, f.Project.Owner, f.Main, `
		CREATE TABLE sales AS SELECT 30 AS n; CREATE MATERIALIZED VIEW total AS SELECT sum(n) FROM sales; DELETE FROM sales;
		CREATE MATERIALIZED VIEW fresh AS SELECT count(*), '2026-01-01Z'::timestamptz AS r FROM sales;
		CREATE MATERIALIZED VIEW stamped AS SELECT now();
		CREATE MATERIALIZED VIEW large AS SELECT repeat('x', 1900) FROM generate_series(1, 6000)`)
	phrases := []string{`"public.total" has other rows`, `"public.stamped" has other rows`, `"public.large" may have other rows`}
	eachRestore(t, f, func(_ cluster.Database, warnings []string) { wantWarnings(t, warnings, phrases...) })
	result, err := restoreInPlace(t, f)
	ct.Must(t, err)
	wantWarnings(t, result.Warnings, phrases...)
}

func TestPartitionsKeepTheirOperators(t *testing.T) {
	f := ct.Parallel(t)
	ct.Once(t, f.Project.Owner, f.Main, `
		CREATE EXTENSION citext; CREATE EXTENSION ltree;
		CREATE TABLE logins (day int, name citext CHECK (name IS DISTINCT FROM 'root'), path ltree) PARTITION BY LIST (day);
		CREATE TABLE first_day PARTITION OF logins FOR VALUES IN (1); INSERT INTO logins VALUES (1, 'ann', 'a.b');
		CREATE INDEX not_on_every_partition_yet ON ONLY logins (NULLIF(path, 'none'))`)
	check := func(target cluster.Database, warnings []string) {
		wantWarnings(t, warnings)
		wantSameSchema(t, f.Main, target)
		_, err := f.Owner(target).Exec(t.Context(), `INSERT INTO logins VALUES (1, 'ROOT')`)
		wantError(t, err, "logins_name_check")
	}
	check(branch(t, f))
	eachRestore(t, f, check)
}
