package schemadiff

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"axiomdb/control/internal/tenant"
	"axiomdb/control/internal/tenant/tenanttest"
	"axiomdb/internal/pg/pgtest"
)

func TestFreshCopyIsIdentical(t *testing.T) {
	source, branch := newBranches(t)
	load(t, source, everything)
	load(t, source, "testdata/reprinted.sql")
	dump := program(t, nil, "pg_dump", "--schema-only", pgtest.URL(source.Database))
	tenanttest.Exec(t, branch.Superuser, "DROP OWNED BY "+branch.ReadWrite+", "+branch.ReadOnly) // A copy starts without default privileges.
	program(t, dump, "psql", "-X", "-v", "ON_ERROR_STOP=1", pgtest.URL(branch.Database))

	// Settings that change how definitions print.
	tenanttest.Exec(t, branch.Superuser, fmt.Sprintf(`ALTER DATABASE %[1]s SET timezone = 'Asia/Tokyo'; ALTER DATABASE %[1]s SET search_path = billing;
		ALTER DATABASE %[1]s SET quote_all_identifiers = on; ALTER DATABASE %[1]s SET default_transaction_read_only = on`, branch.Database))
	source.Migrate(t, "CREATE TEMP TABLE scratch (n serial); CREATE FUNCTION pg_temp.f() RETURNS int RETURN 1")

	for _, diff := range []*Diff{mustCompare(t, source, branch), mustCompare(t, branch, source)} {
		if !diff.Identical || diff.Changes == nil || len(diff.Changes) != 0 || diff.Text != "" {
			t.Fatalf("%v\n%s", diff.Changes, diff.Text)
		}
	}
}

func TestWhatACopyLeavesOutIsNoChange(t *testing.T) {
	source, branch := newBranches(t)
	const shared = `CREATE TABLE t (n int); INSERT INTO t VALUES (1), (1);
		CREATE FUNCTION e() RETURNS event_trigger LANGUAGE plpgsql AS 'BEGIN END';`
	branch.Migrate(t, shared+"CREATE TABLE admins (n int); REVOKE ALL ON admins FROM "+branch.ReadWrite+", "+branch.ReadOnly)
	owner := source.Migrate(t, shared+"CREATE PUBLICATION p FOR TABLE t; COMMENT ON PUBLICATION p IS 'x'")
	if _, err := owner.Exec(t.Context(), "CREATE UNIQUE INDEX CONCURRENTLY ON t (n)"); err == nil {
		t.Fatal("the index is valid")
	}
	tenanttest.Exec(t, source.Superuser, `CREATE TABLE admins (n int); GRANT SELECT ON admins TO `+source.Owner+`;
		CREATE EVENT TRIGGER e ON sql_drop EXECUTE FUNCTION e(); ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO PUBLIC`)
	if diff := mustCompare(t, source, branch); !diff.Identical {
		t.Error(diff.Text)
	}
	if diff := mustCompare(t, branch, source); len(diff.Changes) != 4 {
		t.Errorf("the other way round: %v", diff.Changes)
	}
}

func TestOperatorThatPrintsAlikeIsAChange(t *testing.T) {
	from, to := newBranches(t)
	const definitions = `
		CREATE TABLE public.a (m public.citext, ann bool GENERATED ALWAYS AS (m IS NOT DISTINCT FROM 'ann') STORED);
		CREATE TABLE public.b (m public.citext);
		CREATE VIEW public.v AS SELECT 1 FROM public.a JOIN public.b USING (m);
		CREATE MATERIALIZED VIEW public.w AS SELECT 1 FROM public.a NATURAL JOIN public.b;
		CREATE FUNCTION public.f() RETURNS bigint RETURN (SELECT count(*) FROM public.a JOIN public.b USING (m));
		CREATE POLICY p ON public.b USING (EXISTS (SELECT FROM public.a JOIN public.a other USING (m)))`
	from.Migrate(t, "CREATE EXTENSION citext;"+definitions)
	to.Migrate(t, "CREATE EXTENSION citext; SET search_path = '';"+definitions)
	diff := mustCompare(t, from, to)
	var got []string
	for _, c := range diff.Changes {
		got = append(got, c.Change+" "+c.Kind+" "+c.Name)
	}
	const want = "changed column public.a.ann, changed policy public.b.p, changed function public.f(), changed view public.v, changed materialized_view public.w"
	if strings.Join(got, ", ") != want || strings.Count(diff.Text, "\n-USES OPERATOR public.=(public.citext,public.citext)\n") != len(got) {
		t.Errorf("got %q, want %s\n%s", got, want, diff.Text)
	}
}

func TestTextIsAUnifiedDiffWhateverTheNames(t *testing.T) {
	from, to := newBranches(t)
	from.Migrate(t, "CREATE TYPE mood AS ENUM ('sad'); CREATE TABLE t ()")
	to.Migrate(t, "CREATE TYPE mood AS ENUM ('sad', 'glad'); CREATE TABLE t (\"a\n--- b\" int)")
	const want = `--- main/type public.mood
+++ child/type public.mood
@@ -1,2 +1,3 @@
 CREATE TYPE public.mood AS ENUM
     'sad'
+    'glad'
--- /dev/null
+++ "child/column public.t.\"a\n--- b\""
@@ -0,0 +1,2 @@
+"a
+--- b" integer
`
	if got := mustCompare(t, from, to).Text; got != want {
		t.Errorf("got\n%s", got)
	}
}

func TestAnswerIsBounded(t *testing.T) {
	from, to := newBranches(t)
	for i := range 4 {
		table := fmt.Sprint("CREATE TABLE t", i)
		columns := make([]string, 1500)
		for n := range columns {
			columns[n] = fmt.Sprintf("c%d int", n)
		}
		from.Migrate(t, table+" ()")
		to.Migrate(t, fmt.Sprintf("%s (%s); COMMENT ON TABLE t%d IS '%s'", table, strings.Join(columns, ","), i, strings.Repeat("x", 1<<20)))
	}
	if diff := mustCompare(t, from, to); diff.Identical || !diff.Truncated || len(diff.Changes) != MaxChanges || len(diff.Text) > MaxTextBytes {
		t.Errorf("truncated %v with %d changes and %d bytes", diff.Truncated, len(diff.Changes), len(diff.Text))
	}
	to.Migrate(t, "COMMENT ON TABLE t0 IS '"+strings.Repeat("x", 17<<20)+"'")
	if _, err := compareBranches(t, from, to); !errors.Is(err, tenant.ErrTooLarge) {
		t.Errorf("with a huge comment: %v", err)
	}
}

func TestOpenMigrationIsNeitherAwaitedNorHeldUp(t *testing.T) {
	from, to := newBranches(t)
	to.Migrate(t, "CREATE TABLE a (n int); CREATE VIEW va AS TABLE a; CREATE TABLE b (n int); CREATE VIEW vb AS TABLE b")
	migration := to.Migrate(t, "BEGIN; ALTER TABLE b ADD m int")
	done := make(chan error, 1)
	go func() {
		_, err := compareBranches(t, from, to)
		done <- err
	}()
	to.Await(t, "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'")
	tenanttest.Exec(t, migration, "ALTER TABLE a ADD m int") // It would be a deadlock if the diff kept its locks.
	if err := <-done; !errors.Is(err, tenant.ErrBusy) {
		t.Fatalf("got %v", err)
	}
	tenanttest.Exec(t, migration, "COMMIT")
	if diff := mustCompare(t, from, to); !strings.Contains(diff.Text, "+m integer") {
		t.Error(diff.Text)
	}
}

func TestMigrationThatCommitsDuringTheReadIsSeenWhole(t *testing.T) {
	from, to := newBranches(t)
	const before = "CREATE TABLE t (n int); CREATE VIEW v AS SELECT n FROM t"
	from.Migrate(t, before)
	to.Migrate(t, before)
	migration := to.Migrate(t, "BEGIN; LOCK v; CREATE TABLE u (); CREATE OR REPLACE VIEW v AS SELECT n FROM u, t")
	done := make(chan string, 1)
	go func() {
		diff, err := compareBranches(t, from, to)
		if err != nil {
			done <- err.Error()
			return
		}
		done <- fmt.Sprint(diff.Changes)
	}()
	to.Await(t, "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'")
	tenanttest.Exec(t, migration, "COMMIT")
	if got := <-done; got != "[{table public.u added} {view public.v changed}]" {
		t.Error(got)
	}
}

func FuzzDistributeArrayCasts(f *testing.F) {
	f.Add(`a = ANY (ARRAY['x]'::character varying, ARRAY[b + 1]::"T"[], f(1, 2)]::numeric(5,2)[]::text[])`)
	f.Fuzz(func(t *testing.T, text string) {
		if got := distributeArrayCasts(text); !strings.Contains(text, "ARRAY[") && got != text {
			t.Errorf("got %q", got)
		}
		literal := "'" + strings.ReplaceAll(text, "'", "''") + "'"
		if got := distributeArrayCasts(literal); got != literal {
			t.Errorf("a literal became %q", got)
		}
	})
}
