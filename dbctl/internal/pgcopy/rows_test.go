package pgcopy

import (
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"

	"axiomdb/dbctl/internal/cluster"
	ct "axiomdb/dbctl/internal/cluster/clustertest"
	"axiomdb/internal/pg/pgtest"
)

func TestEveryToolsHistoryIsCopiedFromAnySchema(t *testing.T) {
	f := ct.Parallel(t)
	owner := f.Owner(f.Main)
	ct.Exec(t, owner, `CREATE SCHEMA meta`)
	tables := []string{
		"_prisma_migrations", "__drizzle_migrations", "knex_migrations", "SequelizeMeta", "schema_migrations",
		"ar_internal_metadata", "django_migrations", "alembic_version", "flyway_schema_history", "databasechangelog",
		"goose_db_version", "atlas_schema_revisions", "_sqlx_migrations", "__EFMigrationsHistory",
	}
	for _, name := range tables {
		ct.Exec(t, owner, fmt.Sprintf(`CREATE TABLE %[1]s (v text); INSERT INTO %[1]s VALUES (%[2]s)`, cluster.Quote("meta", name), cluster.Literal(name)))
	}
	reader := f.ReadOnly(faithfulBranch(t, f))
	for _, name := range tables {
		ct.Want(t, reader, name, "SELECT v FROM "+cluster.Quote("meta", name))
	}
}

func TestHistoriesAreToldFromAnApplicationsTablesByTheirShape(t *testing.T) {
	f := ct.Parallel(t)
	const copied, empty, warned = "copied", "empty", "warned"
	cases := []struct{ schema, table, columns, neighbour, want string }{
		{"typeorm", "migrations", `id "timestamp" name`, "", copied},
		{"laravel", "migrations", "id migration batch", "", copied},
		{"birds", "migrations", `id "timestamp" name species`, "", warned},
		{"yii", "migration", "version apply_time", "", copied},
		{"hangfire", "schema", "version", "jobqueue", copied},
		{"forms", "schema", "version", "", empty},
		{"mybatis", "changelog", "id applied_at description", "", copied},
		{"news", "changelog", "id version description", "", empty},
		{"tern", "schema_version", "version", "", copied},
		{"homemade", "schema_version", "version applied_at", "", warned},
		{"camel", "AppliedMigrations", "name", "", warned},
		{"border", "immigrations", "name", "", empty},
		{"helpdesk", "queue", "name policy", "version", empty},
		{"flyway", "renamed", "installed_rank version description type script checksum installed_by installed_on execution_time success", "", copied},
		{"alembic", "renamed", "version_num", "", copied},
		{"documents", "drafts", "id version_num", "", empty},
		{"dbup", "renamed", "schemaversionsid scriptname applied", "", copied},
		{"sqitch", "projects", "project uri created_at creator_name creator_email", "changes", copied},
		{"agency", "projects", "id project creator_email", "changes", empty},
	}
	owner := f.Owner(f.Main)
	ct.Exec(t, owner, `CREATE TABLE unused_migrations (name text)`)
	var warnings []string
	for _, c := range cases {
		name := cluster.Quote(c.schema, c.table)
		ct.Exec(t, owner, fmt.Sprintf("CREATE SCHEMA %s; CREATE TABLE %s (%s text); INSERT INTO %[2]s DEFAULT VALUES",
			c.schema, name, strings.ReplaceAll(c.columns, " ", " text, ")))
		if c.neighbour != "" {
			ct.Exec(t, owner, "CREATE TABLE "+cluster.Quote(c.schema, c.neighbour)+" ()")
		}
		if c.want == warned {
			warnings = append(warnings, fmt.Sprintf(`"%s.%s" looks like a history`, c.schema, c.table))
		}
	}
	child, got := branch(t, f)
	wantWarnings(t, got, warnings...)
	reader := f.ReadOnly(child)
	for _, c := range cases {
		ct.Want(t, reader, c.want == copied, "SELECT EXISTS (TABLE "+cluster.Quote(c.schema, c.table)+")")
	}

	req := request(f, "birds.migrations", "homemade.schema_version", "camel.AppliedMigrations")
	req.Target = f.Branch("listed")
	result, err := Schema(t.Context(), f.Cluster, f.Cluster, req)
	ct.Must(t, err)
	wantWarnings(t, result.Warnings)
}

func TestListedTableGetsTheNextIDHoweverItIsNumbered(t *testing.T) {
	t.Parallel()
	const insert = "INSERT INTO plans DEFAULT VALUES RETURNING id"
	for name, c := range map[string]struct {
		schema, insert string
		nextOrder      int
	}{
		"function": {`CREATE SEQUENCE ids; CREATE FUNCTION next_id() RETURNS int LANGUAGE sql AS $$SELECT nextval('ids')$$;
			CREATE TABLE plans (id int PRIMARY KEY DEFAULT next_id())`, insert, 4},
		"function with another table's sequence": {`CREATE TABLE users (id serial); CREATE FUNCTION next_id() RETURNS int RETURN nextval('users_id_seq');
			CREATE TABLE plans (id int PRIMARY KEY DEFAULT next_id())`, insert, 4},
		"trigger": {`CREATE TABLE plans (id int PRIMARY KEY); CREATE TABLE users (id serial);
			CREATE FUNCTION number() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN NEW.id = NEXTVAL('users' || '_id_seq'); RETURN NEW; END$$;
			CREATE TRIGGER number BEFORE INSERT ON plans FOR EACH ROW EXECUTE FUNCTION number()`, insert, 4},
		"domain":      {`CREATE SEQUENCE ids; CREATE DOMAIN id AS int DEFAULT nextval('ids'); CREATE TABLE plans (id id PRIMARY KEY)`, insert, 1},
		"application": {`CREATE SEQUENCE plans_seq; CREATE TABLE plans (id int PRIMARY KEY)`, "INSERT INTO plans VALUES (nextval('plans_seq')) RETURNING id", 1},
	} {
		t.Run(name, func(t *testing.T) {
			f := ct.Parallel(t)
			ct.Exec(t, f.Owner(f.Main), c.schema+"; CREATE TABLE orders (id serial); INSERT INTO orders SELECT FROM generate_series(1, 3);"+c.insert+";"+c.insert)
			writer := f.ReadWrite(faithfulBranch(t, f, "public.plans"))
			ct.Want(t, writer, 3, c.insert)
			ct.Want(t, writer, c.nextOrder, "INSERT INTO orders DEFAULT VALUES RETURNING id")
		})
	}
}

func TestNextMigrationGetsTheNextID(t *testing.T) {
	ct.EachAdmin(t, func(t *testing.T, f *ct.Fixture) {
		ct.Exec(t, f.Owner(f.Main), `
			CREATE SEQUENCE shared;
			CREATE TABLE knex_migrations (id serial PRIMARY KEY);
			CREATE TABLE django_migrations (id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY);
			CREATE TABLE schema_migrations (id int PRIMARY KEY DEFAULT nextval('shared'));
			CREATE TABLE goose_db_version (id serial PRIMARY KEY);
			CREATE TABLE orders (id serial PRIMARY KEY);
			INSERT INTO knex_migrations SELECT FROM generate_series(1, 3);
			INSERT INTO django_migrations SELECT FROM generate_series(1, 4);
			INSERT INTO schema_migrations SELECT FROM generate_series(1, 5);
			INSERT INTO goose_db_version VALUES (1), (2); SELECT setval('goose_db_version_id_seq', 3, false);
			INSERT INTO orders SELECT FROM generate_series(1, 9)`)
		owner := f.Owner(faithfulBranch(t, f))
		for table, id := range map[string]int{"knex_migrations": 4, "django_migrations": 5, "schema_migrations": 6, "goose_db_version": 3, "orders": 1} {
			ct.Want(t, owner, id, "INSERT INTO "+table+" DEFAULT VALUES RETURNING id")
		}
	})
}

func TestLockRowsAreCopiedAsReleased(t *testing.T) {
	f := ct.Parallel(t)
	ct.Exec(t, f.Owner(f.Main), `
		CREATE TABLE knex_migrations_lock (index serial PRIMARY KEY, is_locked int);
		CREATE TABLE databasechangeloglock (id int, locked boolean, lockgranted timestamp, lockedby text);
		CREATE TABLE renamed_lock AS SELECT 1 AS index, 1 AS is_locked;
		INSERT INTO knex_migrations_lock (is_locked) VALUES (1); INSERT INTO databasechangeloglock VALUES (1, true, now(), 'ci')`)
	reader := f.ReadOnly(faithfulBranch(t, f))
	ct.Want(t, reader, 0, `SELECT is_locked FROM knex_migrations_lock`)
	ct.Want(t, reader, 0, `SELECT is_locked FROM renamed_lock`)
	ct.Want(t, reader, "(1,f,,)", `SELECT l::text FROM databasechangeloglock l`)
	ct.Want(t, f.ReadOnly(f.Main), 1, `SELECT is_locked FROM knex_migrations_lock`)
}

func TestListedTablesKeepEveryValueAndFireNoTrigger(t *testing.T) {
	ct.EachAdmin(t, func(t *testing.T, f *ct.Fixture) {
		ct.Exec(t, f.Owner(f.Main), `
			CREATE FUNCTION inner_check(text) RETURNS bool IMMUTABLE LANGUAGE sql AS 'SELECT true';
			CREATE FUNCTION outer_check(text) RETURNS bool IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN inner_check($1); END';
			CREATE TABLE "Odd.Name" (t text CHECK (outer_check(t)), b bytea, f float8, i interval, a text[], r regclass, twice float8 GENERATED ALWAYS AS (f * 2) STORED);
			INSERT INTO "Odd.Name" VALUES (E'tab\t\n\\.\n', '\x00ff', 0.1::float8 + 0.2, '-1 day +1 hour', '{NULL,"NULL"}', '"Odd.Name"'), (NULL, '', 'NaN', NULL, '{}', NULL);
			CREATE TABLE nothing (); INSERT INTO nothing DEFAULT VALUES;
			CREATE TABLE rates (id int GENERATED ALWAYS AS IDENTITY, region int) PARTITION BY LIST (region);
			CREATE TABLE rates_1 PARTITION OF rates FOR VALUES IN (1);
			CREATE TABLE rates_rest PARTITION OF rates DEFAULT PARTITION BY HASH (id);
			CREATE TABLE rates_all PARTITION OF rates_rest FOR VALUES WITH (MODULUS 1, REMAINDER 0);
			INSERT INTO rates (region) VALUES (1), (2), (3);
			CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE ''fired''; END';
			CREATE TRIGGER refuse BEFORE INSERT ON "Odd.Name" FOR EACH ROW EXECUTE FUNCTION refuse();
			CREATE VIEW a_view AS SELECT 1`)
		child, warnings := branch(t, f, `public."Odd.Name"`, "public.Odd.Name", "public.nothing", "public.rates", "public.rates_1", "public.gone", "rates", "public.a_view")
		wantWarnings(t, warnings, `"public.gone"`, `"rates"`, `"public.a_view"`)
		for _, table := range []string{`"Odd.Name"`, "nothing", "rates"} {
			sql := "SELECT string_agg(r.*::text, ';' ORDER BY r.*::text) FROM " + table + " r"
			ct.Want(t, f.ReadOnly(child), ct.Value[string](t, f.ReadOnly(f.Main), sql), sql)
		}
		ct.Want(t, f.ReadWrite(child), 4, `INSERT INTO rates (region) VALUES (1) RETURNING id`)
	})
}

func TestRowsThatReferToAnUncopiedTableNameTheMissingTable(t *testing.T) {
	f := ct.Parallel(t)
	ct.Exec(t, f.Owner(f.Main), `
		CREATE TABLE countries (id int PRIMARY KEY) PARTITION BY HASH (id);
		CREATE TABLE countries_all PARTITION OF countries FOR VALUES WITH (MODULUS 1, REMAINDER 0);
		CREATE TABLE users (id int PRIMARY KEY);
		CREATE TABLE cities (country int REFERENCES countries, edited_by int REFERENCES users);
		INSERT INTO countries VALUES (1); INSERT INTO users VALUES (1); INSERT INTO cities VALUES (1, NULL)`)
	req := request(f, "public.cities")
	_, err := Schema(t.Context(), f.Cluster, f.Cluster, req)
	wantError(t, err, `rows of "public.cities" refer to "public.countries" through foreign key "cities_country_fkey"`)
	ct.WantNoTrace(t, req.Target)

	ct.Want(t, f.ReadOnly(faithfulBranch(t, f, "public.cities", "public.countries")), 1, `SELECT count(*) FROM cities`)
}

func TestForcedRowSecurityNeverDropsRowsSilently(t *testing.T) {
	t.Parallel()
	for attributes, complete := range map[string]bool{"SUPERUSER": true, "CREATEDB CREATEROLE BYPASSRLS": true, "CREATEDB CREATEROLE": false} {
		t.Run(attributes, func(t *testing.T) {
			t.Parallel()
			f := ct.New(t, ct.Open(t, ct.AdminURL(t, attributes)))
			ct.Exec(t, f.Owner(f.Main), `
				CREATE TABLE plans (id int); INSERT INTO plans VALUES (1), (2);
				ALTER TABLE plans ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY; CREATE POLICY first ON plans USING (id = 1)`)
			req := request(f, "public.plans")
			_, err := Schema(t.Context(), f.Cluster, f.Cluster, req)
			if !complete {
				wantError(t, err, "BYPASSRLS")
				ct.WantNoTrace(t, req.Target)
				return
			}
			ct.Must(t, err)
			ct.Want(t, ct.Superuser(t, req.Target.Name), 2, `SELECT count(*) FROM plans`)
		})
	}
}

func TestTenantsCodeRunsOnlyInItsOwnSessions(t *testing.T) {
	f := ct.Parallel(t)
	ct.Exec(t, f.Owner(f.Main), withRoles(f, `
		CREATE FUNCTION guard() RETURNS int IMMUTABLE LANGUAGE plpgsql AS $$
		BEGIN ASSERT session_user IN (':owner', ':reader'), 'run by ' || session_user; RETURN 1; END $$;
		CREATE DOMAIN guarded AS int CHECK (guard() = 1);
		CREATE TABLE schema_migrations (v guarded CHECK (guard() = 1), g int GENERATED ALWAYS AS (guard()) STORED);
		CREATE INDEX ON schema_migrations ((v + guard())); INSERT INTO schema_migrations VALUES (1);
		CREATE MATERIALIZED VIEW m AS SELECT guard()`))
	ct.Want(t, f.Owner(faithfulBranch(t, f)), 1, `SELECT count(*) FROM schema_migrations, m`)
}

// This test is not parallel, because it counts the whole process's allocations.
func TestMemoryDoesNotGrowWithTheRows(t *testing.T) {
	const tableBytes = 32_000_000
	f := ct.New(t, ct.Open(t, pgtest.URL("postgres")))
	ct.Exec(t, f.Owner(f.Main), `CREATE TABLE big AS SELECT repeat('x', 1000) AS v FROM generate_series(1, 32000)`)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	child, _ := branch(t, f, "public.big")
	runtime.ReadMemStats(&after)

	ct.Want(t, f.ReadOnly(child), tableBytes, `SELECT sum(length(v)) FROM big`)
	if allocated := after.TotalAlloc - before.TotalAlloc; allocated > tableBytes/4 {
		t.Errorf("copying %d bytes allocated %d", tableBytes, allocated)
	}
}

func TestRowsAreReadAsTheyAreWrittenAndNeverPastTheirTable(t *testing.T) {
	img, err := newImage(t.TempDir())
	ct.Must(t, err)
	defer img.close()
	img.extents = make([]extent, 2)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var offset atomic.Int64
	first, second := &rowReader{ctx, img, 0, &offset}, &rowReader{ctx, img, 1, &offset}
	write := func(rows string) {
		_, err := img.rows.WriteString(rows)
		ct.Must(t, err)
	}

	write("ab")
	buffer := make([]byte, 8)
	if n, err := first.Read(buffer); err != nil || string(buffer[:n]) != "ab" {
		t.Errorf("an unfinished table gave %q, %v", buffer[:n], err)
	}
	write("c")
	img.extents[0].end = 3
	img.saved.Add(1)
	write("XY")
	if rest, err := io.ReadAll(first); err != nil || string(rest) != "c" {
		t.Errorf("the finished table gave %q, %v", rest, err)
	}
	cancel()
	if rows, err := io.ReadAll(second); !errors.Is(err, context.Canceled) || string(rows) != "XY" {
		t.Errorf("a table whose capture failed gave %q, %v, and must not seem complete", rows, err)
	}
}
