package pgcopy

import (
	"context"
	"testing"

	"github.com/jackc/pgx/v5"

	"axiomdb/dbctl/internal/cluster"
	ct "axiomdb/dbctl/internal/cluster/clustertest"
)

func TestFunctionsThatReadTablesOrLostTheirImmutabilityAreRestoredWhole(t *testing.T) {
	f := ct.Parallel(t)
	ct.Once(t, f.Project.Owner, f.Main, `
		CREATE TABLE z_rates AS SELECT 3 AS rate;
		CREATE FUNCTION rate() RETURNS int IMMUTABLE LANGUAGE plpgsql AS 'DECLARE r int; BEGIN SELECT rate INTO STRICT r FROM z_rates; RETURN r; END';
		CREATE TABLE c_prices (net int PRIMARY KEY, gross int NOT NULL GENERATED ALWAYS AS (net * rate()) STORED);
		CREATE FUNCTION gross_of(int) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT gross FROM c_prices WHERE net = $1';
		CREATE TABLE b_lines (net int REFERENCES c_prices, gross int GENERATED ALWAYS AS (gross_of(net)) STORED);
		CREATE FUNCTION line_of(int) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT max(gross) FROM b_lines WHERE net = $1';
		CREATE TABLE a_totals (net int, gross int GENERATED ALWAYS AS (line_of(net)) STORED);
		INSERT INTO c_prices VALUES (10); INSERT INTO b_lines VALUES (10); INSERT INTO a_totals VALUES (10);

		CREATE FUNCTION twice(n int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN n * 2; END';
		CREATE TABLE doubled (n int, g int GENERATED ALWAYS AS (twice(n)) STORED); CREATE INDEX ON doubled (twice(n)); INSERT INTO doubled VALUES (1);
		CREATE OR REPLACE FUNCTION twice(n int) RETURNS int LANGUAGE plpgsql AS 'BEGIN RETURN n + n; END'`)
	wantExactRestores(t, f)
}

func TestRowsComeBackWithoutWhatTheyStandInTheWayOf(t *testing.T) {
	f := ct.Parallel(t)
	ct.Once(t, f.Project.Owner, f.Main, `
		CREATE FUNCTION norm(text) RETURNS text IMMUTABLE LANGUAGE sql AS 'SELECT $1';
		CREATE TABLE names (name text PRIMARY KEY); CREATE UNIQUE INDEX one_each ON names (norm(name)); COMMENT ON INDEX one_each IS 'x';
		INSERT INTO names VALUES ('ann'), ('Ann');
		CREATE OR REPLACE FUNCTION norm(text) RETURNS text IMMUTABLE LANGUAGE sql AS 'SELECT lower($1)';

		CREATE TABLE rates AS SELECT 1 AS id, 3 AS rate;
		CREATE FUNCTION rate(int) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT rate FROM rates WHERE id = $1';
		CREATE FUNCTION strict_rate(int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS 'BEGIN ASSERT rate($1) > 0, ''no rate''; RETURN rate($1); END';
		CREATE TABLE nulled (id int, rate int NOT NULL GENERATED ALWAYS AS (rate(id)) STORED); INSERT INTO nulled VALUES (1);
		CREATE TABLE raised (id int, rate int GENERATED ALWAYS AS (strict_rate(id)) STORED) PARTITION BY LIST (id);
		CREATE TABLE raised_all PARTITION OF raised DEFAULT; INSERT INTO raised SELECT 1 FROM generate_series(1, 30000);
		DELETE FROM rates`)
	eachRestore(t, f, func(target cluster.Database, warnings []string) {
		wantWarnings(t, warnings, `column "rate" of "public.nulled" lost its NOT NULL`, `generated column "rate" of "public.raised_all" is an ordinary column`,
			`generated column "rate" of "public.nulled" has other values`, `index "public.one_each" could not be built`)
		ct.Want(t, f.ReadOnly(target), "2 1 30000", `SELECT concat_ws(' ', (SELECT count(*) FROM names), (SELECT count(*) FROM nulled), (SELECT count(*) FROM raised))`)
	})
	wantStop(t, f, `column "rate" of "public.nulled"`)
	ct.Once(t, f.Project.Owner, f.Main, `DROP TABLE nulled, raised`)
	wantStop(t, f, `index "public.one_each" could not be built`)
}

func TestEveryRowOfABackupCanBeHadBack(t *testing.T) {
	f := ct.Parallel(t)
	outsider := f.Project.Owner.Name + "_outsider"
	ct.Once(t, cluster.Role{}, f.Main, `CREATE ROLE `+outsider+`; CREATE FUNCTION native(int) RETURNS int IMMUTABLE LANGUAGE internal AS 'int4abs';
		CREATE EXTENSION dblink`)
	ct.Once(t, f.Project.Owner, f.Main, `
		CREATE TABLE needy ("a, (b)" int CHECK (native("a, (b)") > 0), t text); INSERT INTO needy VALUES (1, E'x\ty');
		CREATE TABLE typed AS SELECT ROW(1, 'id')::dblink_pkey_results AS s;
		CREATE FUNCTION side(int) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT $1';
		CREATE TABLE split (n int) PARTITION BY LIST (side(n)); CREATE TABLE split_1 PARTITION OF split FOR VALUES IN (1); INSERT INTO split VALUES (1);
		CREATE OR REPLACE FUNCTION side(int) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT -$1';
		CREATE TABLE secrets AS SELECT 1 AS n; ALTER TABLE secrets ENABLE ROW LEVEL SECURITY;
		CREATE POLICY open ON secrets USING (true); CREATE POLICY hide ON secrets AS RESTRICTIVE TO CURRENT_USER, `+outsider+` USING (n > 1)`)
	archive, dumped := backUp(t, f, f.Main)
	source := ct.Superuser(t, f.Main.Name)
	asText := func(table string) string {
		return ct.Value[string](t, source, `SELECT 'unrestored_' || $1::text::regclass::oid`, table)
	}
	ct.Exec(t, source, `DROP OWNED BY `+outsider+`; DROP ROLE `+outsider)

	// An admin that may not install the extension restores it.
	url := ct.AdminURL(t, "CREATEDB CREATEROLE")
	admin, err := pgx.ParseConfig(url)
	ct.Must(t, err)
	ct.Exec(t, source, `GRANT `+f.Project.Owner.Name+` TO `+admin.User)
	req := request(f)
	limited := ct.Open(t, url)
	t.Cleanup(func() { ct.Must(t, limited.DropDatabase(context.Background(), req.Target)) })
	result, err := Restore(t.Context(), limited, req, archive, dumped.Manifest)
	ct.Must(t, err)
	wantWarnings(t, result.Warnings, `function "public.native(integer)" belongs to`, `extension "dblink" could not be built`, `function "public.native(integer)" could not be built`,
		`table "public.needy" could not be built: it needs function`, `table "public.typed" could not be built: it needs extension`,
		`rows of "public.needy" are in table "public.`+asText("needy"), `rows of "public.split_1" are in`, `rows of "public.typed" are in`,
		`policy "public.secrets hide" is restrictive and now hides every row`)
	ct.Want(t, f.Owner(req.Target), "1 x\ty (1,id) 1 1",
		`SELECT concat_ws(' ', "a, (b)", t, s, p.n, secrets.n) FROM secrets, `+asText("needy")+`, `+asText("typed")+`, `+asText("split_1")+` p`)
	ct.Want(t, f.ReadOnly(req.Target), 0, `SELECT count(*) FROM secrets`)
	ct.Refused(t, f.ReadOnly(req.Target), `TABLE `+asText("needy"))
}
