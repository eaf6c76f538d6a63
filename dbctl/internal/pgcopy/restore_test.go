package pgcopy

import (
	"context"
	"io"
	"sync"
	"testing"

	"axiomdb/dbctl/internal/cluster"
	ct "axiomdb/dbctl/internal/cluster/clustertest"
	"axiomdb/internal/pg/pgtest"
)

// eachRestore copies main by the methods that load rows, and checks each copy.
func eachRestore(t *testing.T, f *ct.Fixture, check func(target cluster.Database, warnings []string)) {
	t.Helper()
	for name, copyData := range map[string]method{"stream": byStream, "backup": byBackup} {
		req := Request{Project: f.Project, Source: f.Main, Target: f.Branch(name)}
		result, err := copyData(t, f, req)
		ct.Must(t, err)
		check(req.Target, result.Warnings)
	}
}

// wantExactRestores expects each copy to have main's rows and schema, and no warning.
func wantExactRestores(t *testing.T, f *ct.Fixture) {
	t.Helper()
	want := content(t, f.Main)
	eachRestore(t, f, func(target cluster.Database, warnings []string) {
		wantWarnings(t, warnings)
		wantContent(t, want, target)
		wantSameSchema(t, f.Main, target)
	})
}

func TestRowsAreComputedUnderTheSourcesSettings(t *testing.T) {
	t.Parallel()
	for name, settings := range map[string]map[string]*string{"of the cluster": nil, "of the branch": {
		"timezone": new("Asia/Tokyo"), "datestyle": new("SQL, DMY"), "intervalstyle": new("sql_standard"),
		"bytea_output": new("escape"), "extra_float_digits": new("0"), "default_text_search_config": new("public.own"),
	}} {
		t.Run(name, func(t *testing.T) {
			f := ct.Parallel(t)
			ct.Once(t, f.Project.Owner, f.Main, `CREATE TEXT SEARCH CONFIGURATION own (COPY = german)`)
			ct.Must(t, f.Cluster.ChangeSettings(t.Context(), f.Project, f.Main, settings))
			ct.Once(t, f.Project.Owner, f.Main, `
				CREATE FUNCTION d(timestamptz) RETURNS date IMMUTABLE LANGUAGE sql AS 'SELECT $1::date';
				CREATE FUNCTION shown(timestamptz, interval) RETURNS text IMMUTABLE LANGUAGE sql
					AS $$SELECT concat($1, $2, 'a'::bytea, 0.1::float8 + 0.2, to_tsvector('Katzen'))$$;
				CREATE TABLE t (ts timestamptz, i interval, day date CHECK (day = ts::date), g text GENERATED ALWAYS AS (shown(ts, i)) STORED);
				CREATE INDEX ON t (d(ts));
				INSERT INTO t SELECT ts, '-1 day +1 hour', ts FROM generate_series('2024-01-02 00:00Z'::timestamptz, '2024-01-03 00:00Z', '1h') ts;
				CREATE MATERIALIZED VIEW m AS SELECT shown(ts, i) FROM t;
				ALTER ROLE CURRENT_USER SET timezone = 'America/Lima'; ALTER ROLE CURRENT_USER SET bytea_output = 'escape'`)
			want := content(t, f.Main)
			eachRestore(t, f, func(target cluster.Database, warnings []string) {
				wantWarnings(t, warnings)
				wantContent(t, want, target)
				reader := f.ReadOnly(target)
				ct.Exec(t, reader, `SET enable_seqscan = off`)
				ct.Want(t, reader, true, `SELECT bool_and(day = '2024-01-02') FROM t WHERE d(ts) = '2024-01-02'`)
			})
		})
	}
}

func TestCheckThatReadsALaterTableIsRestoredWhole(t *testing.T) {
	f := ct.Parallel(t)
	loadContent(t, f)
	ct.Once(t, f.Project.Owner, f.Main, `
		CREATE TABLE zz AS SELECT 1 AS id;
		CREATE FUNCTION known(int) RETURNS bool LANGUAGE sql AS 'SELECT EXISTS (SELECT FROM zz WHERE id = $1)';
		CREATE TABLE aa (id int CONSTRAINT known CHECK (known(id)), CHECK (id > 0) NO INHERIT);
		CREATE TABLE aa_heir () INHERITS (aa); CREATE TABLE aa_own (id int CONSTRAINT known CHECK (known(id))) INHERITS (aa);
		COMMENT ON CONSTRAINT known ON aa IS 'it''s known'; COMMENT ON CONSTRAINT known ON aa_own IS 'too';
		INSERT INTO aa VALUES (1); INSERT INTO aa_heir VALUES (1); INSERT INTO aa_own VALUES (1)`)
	wantExactRestores(t, f)
}

func TestRowsThatFailTheirConstraintsComeBack(t *testing.T) {
	f := ct.Parallel(t)
	ct.Once(t, f.Project.Owner, f.Main, `
		SET app.early = 'yes';
		CREATE DOMAIN fresh AS int CONSTRAINT young CHECK (current_setting('app.early', true) IS NOT NULL);
		COMMENT ON CONSTRAINT young ON DOMAIN fresh IS 'x';
		CREATE TABLE tokens (v fresh, expires timestamptz CONSTRAINT unexpired CHECK (expires > now()), CONSTRAINT sound CHECK (v > 0)) PARTITION BY LIST (v);
		CREATE TABLE tokens_all PARTITION OF tokens DEFAULT;
		INSERT INTO tokens SELECT 1, now() + '1 microsecond' FROM generate_series(1, 30000);
		CREATE TABLE parents (id int PRIMARY KEY); INSERT INTO parents VALUES (1);
		CREATE TABLE kids (id int CONSTRAINT plain REFERENCES parents ON DELETE CASCADE);
		CREATE TABLE parts (id int CONSTRAINT split REFERENCES parents ON DELETE CASCADE) PARTITION BY LIST (id);
		CREATE SCHEMA other; CREATE TABLE other.one PARTITION OF parts FOR VALUES IN (1); CREATE TABLE rest PARTITION OF parts DEFAULT;
		COMMENT ON CONSTRAINT split ON parts IS 'x';
		CREATE FUNCTION keep() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
		CREATE TRIGGER keep BEFORE DELETE ON kids FOR EACH ROW EXECUTE FUNCTION keep();
		CREATE TRIGGER keep BEFORE DELETE ON parts FOR EACH ROW EXECUTE FUNCTION keep();
		INSERT INTO kids VALUES (1); INSERT INTO parts VALUES (1); DELETE FROM parents`)
	phrases := []string{`"plain" of "public.kids" is NOT VALID`, `"split" of "public.parts" is NOT VALID`}
	if pgtest.Tools().Major < 18 {
		phrases = append(phrases, "on each partition")
	}
	phrases = append(phrases, `"young" of "public.fresh" is NOT VALID`, `"unexpired" of "public.tokens" is NOT VALID`)
	want := content(t, f.Main)
	eachRestore(t, f, func(target cluster.Database, warnings []string) {
		wantWarnings(t, warnings, phrases...)
		wantContent(t, want, target)
		conn := f.Owner(target)
		ct.Want(t, conn, true, `SELECT bool_and(convalidated) FROM pg_constraint WHERE conname = 'sound'`)
		for sql, name := range map[string]string{
			`INSERT INTO kids VALUES (2)`: "plain", `INSERT INTO parts VALUES (2)`: "split", `SELECT 1::fresh`: "young",
			`SET LOCAL app.early = 'yes'; INSERT INTO tokens VALUES (1, now())`: "unexpired",
		} {
			_, err := f.Owner(target).Exec(t.Context(), sql)
			wantError(t, err, name)
		}
		again, err := byBackup(t, f, Request{Project: f.Project, Source: target, Target: f.Branch(target.Name[len(target.Name)-6:] + "2")})
		ct.Must(t, err)
		wantWarnings(t, again.Warnings)
	})
}

func TestBackupHoldsItsLocksAtLastButNeverIntoADeadlock(t *testing.T) {
	f := ct.Parallel(t)
	tenant, watcher := f.Owner(f.Main), ct.Superuser(t, "postgres")
	ct.Exec(t, tenant, incompressible+`CREATE TABLE queue AS SELECT 1 AS a; CREATE VIEW v AS SELECT 1`)
	ct.Exec(t, tenant, `BEGIN; DROP VIEW v`)
	migrated := background(t, func() error {
		awaitCopyWaitingForLock(t, f.Main)
		_, err := tenant.Exec(t.Context(), `ALTER TABLE t ADD added int; COMMIT`) // It closes a cycle with pg_dump.
		return err
	})
	c := newCopier(f.Cluster, f.Cluster, Request{Project: f.Project}, backupScope)
	c.attempts = 1
	archive, attempts := newArchive(t), 0
	var truncated func() error
	truncate := sync.OnceFunc(func() {
		truncated = background(t, func() error {
			_, err := tenant.Exec(t.Context(), `TRUNCATE queue`)
			return err
		})
		ct.Await(t, watcher, `SELECT count(*) > 0 FROM pg_locks WHERE pid = $1 AND waitstart < clock_timestamp() - interval '1.5 s'`, tenant.PgConn().PID())
	})
	dumped, err := c.dumpTo(t.Context(), f.Main, func(write func(context.Context, io.Writer) error) error {
		if attempts++; attempts > 1 {
			ct.Must(t, migrated())
		}
		return storeIn(t.Context(), archive)(func(ctx context.Context, w io.Writer) error {
			return write(ctx, writerFunc(func(p []byte) (int, error) {
				truncate()
				return w.Write(p)
			}))
		})
	})
	if err != nil || attempts != 2 {
		t.Fatalf("got %v after %d attempts, want success in the second", err, attempts)
	}
	ct.Must(t, truncated())
	req := request(f)
	_, err = Restore(t.Context(), f.Cluster, req, archive, dumped.Manifest)
	ct.Must(t, err)
	ct.Want(t, f.ReadOnly(req.Target), 1, `SELECT count(*) FROM queue`)
}

func TestPublicationsComeBackOnlyInTheirOwnBranch(t *testing.T) {
	f := ct.Parallel(t)
	other := oldBranch(t, f)
	ct.Once(t, f.Project.Owner, f.Main, `CREATE TABLE t (a int); CREATE PUBLICATION feed FOR TABLE t WHERE (a > 0); COMMENT ON PUBLICATION feed IS 'x'`)
	ct.Once(t, cluster.Role{}, f.Main, `CREATE PUBLICATION whole FOR ALL TABLES; COMMENT ON PUBLICATION whole IS 'y'`)
	archive, dumped := backUp(t, f, f.Main)
	wantWarnings(t, dumped.Warnings)

	result, err := Restore(t.Context(), f.Cluster, other, archive, dumped.Manifest)
	ct.Must(t, err)
	wantWarnings(t, result.Warnings, `publication "feed" was left out`, `publication "whole" was left out`)
	ct.Want(t, f.Owner(other.Target), 0, `SELECT count(*) FROM pg_publication`)

	result, err = Restore(t.Context(), f.Cluster, Request{Project: f.Project, Target: f.Main, ReplaceFor: other.ReplaceFor + "2"}, archive, dumped.Manifest)
	ct.Must(t, err)
	wantWarnings(t, result.Warnings, "CREATE PUBLICATION whole FOR ALL TABLES")
	ct.Want(t, f.Owner(f.Main), "feed t (a > 0) x", `
		SELECT string_agg(concat_ws(' ', pubname, tablename, rowfilter, obj_description(oid, 'pg_publication')), ',')
		FROM pg_publication JOIN pg_publication_tables USING (pubname)`)
}

func TestTableAddedToAnExtensionFailsEveryMethodWithTheWayOut(t *testing.T) {
	f := ct.Parallel(t)
	const wayOut = "ALTER EXTENSION citext DROP TABLE public.km"
	ct.Once(t, f.Project.Owner, f.Main, `CREATE EXTENSION citext; CREATE TABLE km AS SELECT 1 AS a; ALTER EXTENSION citext ADD TABLE km`)
	eachMethod(t, f, func(_ string, target cluster.Database, _ Result, err error) {
		wantError(t, err, wayOut)
		ct.WantNoTrace(t, target)
	})
	ct.Once(t, f.Project.Owner, f.Main, wayOut)
	req := request(f)
	_, err := byBackup(t, f, req)
	ct.Must(t, err)
	ct.Want(t, f.Owner(req.Target), 1, `SELECT a FROM km`)
}

func TestViewRefreshedUnderAPolicyHasAWarning(t *testing.T) {
	f := ct.Parallel(t)
	ct.Once(t, f.Project.Owner, f.Main, `
		CREATE TABLE forced AS SELECT generate_series(1, 3) AS id; CREATE TABLE open AS TABLE forced;
		CREATE MATERIALIZED VIEW fewer AS TABLE forced; CREATE MATERIALIZED VIEW whole AS TABLE open;
		ALTER TABLE open ENABLE ROW LEVEL SECURITY;
		ALTER TABLE forced ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY; CREATE POLICY first ON forced USING (id = 1)`)
	eachRestore(t, f, func(target cluster.Database, warnings []string) {
		wantWarnings(t, warnings, `"public.fewer" may have fewer rows`)
		ct.Want(t, f.Owner(target), "1 3", `SELECT (SELECT count(*) FROM fewer) || ' ' || (SELECT count(*) FROM whole)`)
	})
}
