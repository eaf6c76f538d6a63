package pgcopy

import (
	"errors"
	"os"
	"testing"

	"axiomdb/dbctl/internal/cluster"
	ct "axiomdb/dbctl/internal/cluster/clustertest"
)

func loadEverything(t *testing.T, f *ct.Fixture) {
	t.Helper()
	sql, err := os.ReadFile("testdata/everything.sql")
	ct.Must(t, err)
	ct.Exec(t, f.Owner(f.Main), withRoles(f, string(sql)))
}

func TestBranchHasTheSameSchemaAndNoApplicationRows(t *testing.T) {
	ct.EachAdmin(t, func(t *testing.T, f *ct.Fixture) {
		loadEverything(t, f)
		child := faithfulBranch(t, f)
		ct.Want(t, f.ReadOnly(child), 0, `SELECT count(*) FROM users`)
		ct.Want(t, f.ReadOnly(child), "init", `SELECT id FROM _prisma_migrations`)

		ct.Exec(t, f.ReadWrite(child), `INSERT INTO users (email) VALUES ('b@example.com')`)
		ct.Want(t, f.ReadOnly(f.Main), "a@example.com", `SELECT string_agg(email, ',') FROM users`)

		grandchild := f.Branch("grandchild")
		_, err := Schema(t.Context(), f.Cluster, f.Cluster, Request{Project: f.Project, Source: child, Target: grandchild})
		ct.Must(t, err)
		wantSameSchema(t, f.Main, grandchild)
	})
}

func TestSchemaPublicIsCopiedAsItIs(t *testing.T) {
	t.Parallel()
	for name, sql := range map[string]string{
		"untouched":  `SELECT`,
		"recreated":  `DROP SCHEMA public; CREATE SCHEMA public; CREATE EXTENSION citext; CREATE TABLE t (a citext)`,
		"renamed":    `CREATE EXTENSION citext; CREATE TABLE t (a citext); ALTER SCHEMA public RENAME TO old; CREATE SCHEMA public`,
		"given away": `CREATE TABLE t (); ALTER SCHEMA public OWNER TO :rw`,
		"missing":    `DROP SCHEMA public; CREATE SCHEMA app; CREATE TABLE app.t ()`,
		"changed":    `REVOKE ALL ON SCHEMA public FROM PUBLIC; GRANT USAGE ON SCHEMA public TO :rw; COMMENT ON SCHEMA public IS 'Ours'`,
	} {
		t.Run(name, func(t *testing.T) {
			ct.EachAdmin(t, func(t *testing.T, f *ct.Fixture) {
				ct.Exec(t, f.Owner(f.Main), withRoles(f, sql))
				child := faithfulBranch(t, f)
				ct.Want(t, f.Owner(child), name == "missing", `SELECT to_regnamespace('public') IS NULL`)
			})
		})
	}
}

func TestRevokedGrantsStayRevokedAndNewTablesAreGranted(t *testing.T) {
	f := ct.Parallel(t)
	ct.Exec(t, f.Owner(f.Main), withRoles(f, `
		CREATE TABLE ledger (a int); REVOKE DELETE ON ledger FROM :rw;
		CREATE TABLE frozen (a int PRIMARY KEY); INSERT INTO frozen VALUES (1);
		CREATE TABLE child (a int REFERENCES frozen); REVOKE ALL ON frozen FROM :owner, :rw, :ro`))
	child := faithfulBranch(t, f, "public.frozen")

	ct.Refused(t, f.ReadWrite(child), `DELETE FROM ledger`)
	ct.Refused(t, f.ReadOnly(child), `TABLE frozen`)
	ct.Exec(t, f.Owner(child), `CREATE SCHEMA later; CREATE TABLE later.t (id serial)`)
	ct.Exec(t, f.ReadWrite(child), `INSERT INTO later.t DEFAULT VALUES`)
	ct.Want(t, f.ReadOnly(child), 1, `SELECT id FROM later.t`)
}

func TestDefaultPrivilegesComeBackOnlyWhenWhollyMissing(t *testing.T) {
	t.Parallel()
	t.Run("missing", func(t *testing.T) {
		f := ct.Parallel(t)
		ct.Exec(t, f.Owner(f.Main), `DROP OWNED BY CURRENT_USER`)
		child, _ := branch(t, f)
		ct.Exec(t, f.Owner(child), `CREATE SCHEMA app; CREATE TABLE app.t (a int)`)
		ct.Exec(t, f.ReadWrite(child), `INSERT INTO app.t VALUES (1)`)
	})
	t.Run("narrowed", func(t *testing.T) {
		f := ct.Parallel(t)
		ct.Exec(t, f.Owner(f.Main), withRoles(f, `ALTER DEFAULT PRIVILEGES REVOKE DELETE ON TABLES FROM :rw`))
		child := faithfulBranch(t, f)
		ct.Exec(t, f.Owner(child), `CREATE TABLE t (a int)`)
		ct.Refused(t, f.ReadWrite(child), `DELETE FROM t`)
	})
}

func TestObjectsOfTheProjectsOtherRolesKeepTheirOwner(t *testing.T) {
	ct.EachAdmin(t, func(t *testing.T, f *ct.Fixture) {
		ct.Exec(t, f.Owner(f.Main), withRoles(f, `GRANT CREATE ON SCHEMA public TO :rw; CREATE SCHEMA jobs AUTHORIZATION :rw`))
		ct.Exec(t, f.ReadWrite(f.Main), withRoles(f, `
			CREATE TYPE state AS ENUM ('new'); CREATE TYPE pair AS (a int, b int); CREATE DOMAIN positive AS int;
			CREATE TABLE sessions (id serial PRIMARY KEY, n int GENERATED ALWAYS AS IDENTITY, s state);
			CREATE STATISTICS st ON id, n FROM sessions;
			CREATE TABLE jobs.queue (a int) PARTITION BY LIST (a); CREATE TABLE jobs.rest PARTITION OF jobs.queue DEFAULT;
			CREATE FUNCTION whoami(int) RETURNS text SECURITY DEFINER RETURN current_user;
			GRANT SELECT ON sessions TO :ro`))
		ct.Want(t, f.ReadOnly(faithfulBranch(t, f)), f.Project.ReadWrite.Name, `SELECT whoami(1)`)
	})
}

func TestMaterializedViewsAreReadable(t *testing.T) {
	ct.EachAdmin(t, func(t *testing.T, f *ct.Fixture) {
		ct.Exec(t, f.Owner(f.Main), `
			CREATE TABLE orders (amount int); INSERT INTO orders VALUES (5);
			CREATE FUNCTION hidden() RETURNS bigint LANGUAGE plpgsql AS 'BEGIN RETURN (SELECT n FROM public.upper); END';
			CREATE MATERIALIZED VIEW through_function AS SELECT hidden() AS n, session_user::text AS who WITH NO DATA;
			CREATE MATERIALIZED VIEW lower AS SELECT amount FROM orders;
			CREATE MATERIALIZED VIEW upper AS SELECT count(*) AS n FROM lower;
			REFRESH MATERIALIZED VIEW through_function;
			CREATE MATERIALIZED VIEW never AS SELECT 1 WITH NO DATA;
			CREATE MATERIALIZED VIEW needs_rows AS SELECT 1 / count(*) FROM orders`)
		child, warnings := branch(t, f)
		wantWarnings(t, warnings, `"public.needs_rows" cannot be read until you refresh it`)
		reader := f.ReadOnly(child)
		ct.Want(t, reader, 0, `SELECT count(*) FROM lower`)
		ct.Want(t, reader, 0, `SELECT n FROM upper`)
		ct.Want(t, reader, f.Project.Owner.Name, `SELECT who FROM through_function`)
		ct.Want(t, reader, false, `SELECT ispopulated FROM pg_matviews WHERE matviewname = 'never'`)
	})
}

func TestExtensionsKeepTheirSchemaVersionAndGrants(t *testing.T) {
	f := ct.Parallel(t)
	ct.Exec(t, f.Owner(f.Main), `CREATE SCHEMA geo; CREATE EXTENSION cube SCHEMA geo; CREATE EXTENSION citext VERSION '1.5'`)
	ct.Exec(t, ct.Superuser(t, f.Main.Name), withRoles(f, `
		CREATE EXTENSION earthdistance SCHEMA geo; CREATE EXTENSION pgstattuple; CREATE EXTENSION postgres_fdw;
		GRANT EXECUTE ON FUNCTION pgstattuple(regclass) TO :owner; GRANT USAGE ON FOREIGN DATA WRAPPER postgres_fdw TO :owner`))
	ct.Exec(t, f.Owner(f.Main), `CREATE TABLE places (at geo.earth, name citext); CREATE SERVER elsewhere FOREIGN DATA WRAPPER postgres_fdw`)
	child := faithfulBranch(t, f)

	const extensions = `SELECT string_agg(concat_ws(' ', extname, extversion, extnamespace::regnamespace, extowner::regrole), ',' ORDER BY extname) FROM pg_extension`
	ct.Want(t, f.Owner(child), ct.Value[string](t, f.Owner(f.Main), extensions), extensions)
}

func TestExtensionWhoseVersionIsGoneGetsTheDefaultOne(t *testing.T) {
	f := ct.Parallel(t)
	ct.Exec(t, f.Owner(f.Main), `CREATE EXTENSION pg_trgm SCHEMA pg_catalog`)
	ct.Exec(t, ct.Superuser(t, f.Main.Name), `UPDATE pg_extension SET extversion = '0.1' WHERE extname = 'pg_trgm'`)
	child, warnings := branch(t, f)
	wantWarnings(t, warnings, `extension "pg_trgm" has its default version`)
	wantSameSchema(t, f.Main, child)
}

func TestTemporaryObjectsOfTheSourceAreIgnored(t *testing.T) {
	ct.EachAdmin(t, func(t *testing.T, f *ct.Fixture) {
		session := f.ReadWrite(f.Main)
		ct.Exec(t, session, `CREATE TEMP TABLE schema_migrations (id serial); CREATE TEMP VIEW v AS SELECT 1; CREATE FUNCTION pg_temp.f() RETURNS int RETURN 1`)
		ct.Exec(t, session, `BEGIN; LOCK schema_migrations`)
		faithfulBranch(t, f)
	})
}

func TestPrivilegePassedOnByAnotherRoleFailsTheCopy(t *testing.T) {
	f := ct.Parallel(t)
	ct.Exec(t, f.Owner(f.Main), withRoles(f, `CREATE TABLE t (); GRANT UPDATE ON t TO :rw WITH GRANT OPTION`))
	ct.Exec(t, f.ReadWrite(f.Main), withRoles(f, `GRANT UPDATE ON t TO :ro`))
	_, err := Schema(t.Context(), f.Cluster, f.Cluster, request(f))
	wantError(t, err, "permission denied to set session authorization")
}

func TestExtensionThatTheAdminMayNotInstallFailsTheCopy(t *testing.T) {
	t.Parallel()
	f := ct.New(t, ct.Open(t, ct.AdminURL(t, "CREATEDB CREATEROLE")))
	ct.Exec(t, ct.Superuser(t, f.Main.Name), `CREATE EXTENSION pgstattuple`)
	req := request(f)
	_, err := Schema(t.Context(), f.Cluster, f.Cluster, req)
	wantError(t, err, `extension "pgstattuple": the cluster's admin role may not install it`)
	ct.WantNoTrace(t, req.Target)
}

func TestWhatCannotBeCopiedIsLeftOutWithAWarning(t *testing.T) {
	ct.EachAdmin(t, func(t *testing.T, f *ct.Fixture) {
		owner, superuser := f.Owner(f.Main), ct.Superuser(t, f.Main.Name)
		ct.Exec(t, owner, `CREATE TABLE t (a int); INSERT INTO t VALUES (1), (1); CREATE PUBLICATION feed FOR TABLE t; COMMENT ON PUBLICATION feed IS 'x'`)
		if _, err := owner.Exec(t.Context(), `CREATE UNIQUE INDEX CONCURRENTLY broken ON t (a)`); err == nil {
			t.Fatal("built a unique index on duplicates")
		}
		ct.Exec(t, superuser, `
			CREATE FUNCTION on_ddl() RETURNS event_trigger LANGUAGE plpgsql AS 'BEGIN END';
			CREATE EVENT TRIGGER watcher ON ddl_command_end EXECUTE FUNCTION on_ddl(); COMMENT ON EVENT TRIGGER watcher IS 'x';
			ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO PUBLIC;
			CREATE SUBSCRIPTION upstream CONNECTION 'dbname=unused' PUBLICATION p WITH (connect = false, slot_name = NONE)`)
		defer ct.Exec(t, superuser, `DROP SUBSCRIPTION upstream`)

		child, warnings := branch(t, f)
		wantWarnings(t, warnings, `event trigger "watcher" was left out`, `index "public.broken" was left out`, `publication "feed" was left out`,
			`subscription "upstream" was left out`, `default privileges for role`, `function "public.on_ddl()" belongs to `+f.Project.Owner.Name)
		const count = `SELECT (SELECT count(*) FROM pg_publication) + (SELECT count(*) FROM pg_event_trigger)
			+ (SELECT count(*) FROM pg_subscription s JOIN pg_database d ON d.oid = s.subdbid WHERE datname = current_database())`
		ct.Want(t, f.Owner(child), 0, count)
		ct.Must(t, f.Cluster.DropDatabase(t.Context(), child))
		ct.Want(t, superuser, 3, count)
	})
}

func TestBranchKeepsEncodingAndLocaleWhileTemplate1IsInUse(t *testing.T) {
	t.Parallel()
	for name, locale := range map[string]cluster.Locale{
		"latin1": {Encoding: "LATIN1", Collate: "C", CType: "C"},
		"bytes":  {Encoding: "SQL_ASCII", Collate: "C", CType: "C"},
		"icu":    {Encoding: "UTF8", Provider: "icu", Name: "sv-SE"},
	} {
		t.Run(name, func(t *testing.T) {
			f := ct.Parallel(t)
			ct.Superuser(t, "template1")
			f.Main = f.Branch("localized")
			ct.Must(t, f.Cluster.Build(t.Context(), f.Project, f.Main, func(b *cluster.Build) error {
				return errors.Join(b.Create(t.Context(), locale), b.Admin().Exec(t.Context(), f.Project.OwnPublicSchemaSQL()))
			}))
			ct.Exec(t, f.Owner(f.Main), `CREATE TABLE "größe" ("é" text); INSERT INTO "größe" VALUES ('ä'), ('z'), ('B')`)

			child, warnings := branch(t, f, "public.größe", "public.表")
			wantWarnings(t, warnings, `"public.表"`)
			_, got, err := f.Cluster.Find(t.Context(), child)
			ct.Must(t, err)
			if got.Encoding != locale.Encoding || got.Name != locale.Name || locale.Collate != "" && got.Collate != locale.Collate {
				t.Errorf("the branch has %+v, want %+v", got, locale)
			}
			ct.Want(t, f.Owner(child), "Bzä", `SELECT string_agg("é", '' ORDER BY "é") FROM "größe"`)
		})
	}
}

func TestTenantsRoleSettingsAndPasswordDoNotAffectACopy(t *testing.T) {
	ct.EachAdmin(t, func(t *testing.T, f *ct.Fixture) {
		loadEverything(t, f)
		owner := f.Owner(f.Main)
		ct.Exec(t, owner, `CREATE TABLE django_migrations (id serial)`)
		for _, setting := range []string{
			`default_transaction_read_only = on`, `search_path = billing, pg_catalog`, `role = :ro`, `lock_timeout = 1`,
			`idle_session_timeout = 1`, `idle_in_transaction_session_timeout = 1`, `local_preload_libraries = missing`,
			`client_encoding = LATIN1`, `standard_conforming_strings = off`, `transform_null_equals = on`, `array_nulls = off`,
			`DateStyle = 'SQL, DMY'`, `IntervalStyle = sql_standard`, `statement_timeout = 1`,
		} {
			ct.Exec(t, owner, withRoles(f, "ALTER ROLE CURRENT_USER SET "+setting))
		}
		ct.Exec(t, owner, `ALTER ROLE CURRENT_USER PASSWORD 'changed'`)
		faithfulBranch(t, f)
	})
}

func TestDatabaseNameIsNeverReadAsAConnectionString(t *testing.T) {
	f := ct.Parallel(t)
	ct.Exec(t, ct.Superuser(t, "postgres"), "ALTER DATABASE "+f.Main.Name+` RENAME TO "dbname=postgres user='a\' ""b"`)
	f.Main.Name = `dbname=postgres user='a\' "b`
	ct.Exec(t, f.Owner(f.Main), `CREATE TABLE t ()`)
	faithfulBranch(t, f)
}

func TestPostgresVariablesOfOurOwnEnvironmentAreIgnored(t *testing.T) {
	f := ct.New(t, ct.Open(t, ct.AdminURL(t, "SUPERUSER")))
	ct.Exec(t, f.Owner(f.Main), `CREATE TABLE t ()`)
	t.Run("copy", func(t *testing.T) {
		t.Setenv("PGSERVICE", "missing")
		t.Setenv("PGOPTIONS", "-c no_such_setting=1")
		_, err := Schema(t.Context(), f.Cluster, f.Cluster, request(f))
		ct.Must(t, err)
	})
}
