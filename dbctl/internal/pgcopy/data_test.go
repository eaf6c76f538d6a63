package pgcopy

import (
	"errors"
	"strings"
	"testing"

	"axiomdb/dbctl/internal/cluster"
	ct "axiomdb/dbctl/internal/cluster/clustertest"
)

// outside is what PostgreSQL knows of a database outside it, without the branch's id.
func outside(t *testing.T, d cluster.Database) string {
	t.Helper()
	return strings.Replace(ct.Value[string](t, ct.Superuser(t, "postgres"), `
		SELECT concat_ws(' ', datdba, datacl, encoding, datcollate, datallowconn, datistemplate, datconnlimit, shobj_description(d.oid, 'pg_database'),
			ARRAY(SELECT setrole || ' ' || s FROM pg_db_role_setting, unnest(setconfig) s WHERE setdatabase = d.oid ORDER BY 1))
		FROM pg_database d WHERE datname = $1`, d.Name), d.BranchID, "its id", 1)
}

func TestEveryMethodGivesAnEqualBranch(t *testing.T) {
	t.Parallel()
	for _, attributes := range []string{"SUPERUSER", "CREATEDB CREATEROLE BYPASSRLS"} {
		t.Run(attributes, func(t *testing.T) {
			t.Parallel()
			f := ct.New(t, ct.Open(t, ct.AdminURL(t, attributes)))
			loadContent(t, f)
			ct.Must(t, f.Cluster.ChangeSettings(t.Context(), f.Project, f.Main, map[string]*string{
				"search_path": new(`public, "Größe; ""x"".y"`), "timezone": new("Asia/Tokyo"),
			}))
			ct.Once(t, f.Project.ReadOnly, f.Main, `ALTER ROLE CURRENT_USER IN DATABASE `+f.Main.Name+` SET work_mem = '5MB'`)
			want := content(t, f.Main)

			eachMethod(t, f, func(name string, target cluster.Database, result Result, err error) {
				if err != nil {
					t.Fatalf("%s: %v", name, err)
				}
				wantWarnings(t, result.Warnings)
				wantContent(t, want, target)
				wantSameSchema(t, f.Main, target)
				if got, want := outside(t, target), outside(t, f.Main); got != want {
					t.Errorf("%s gave the database\n%s\nwant\n%s", name, got, want)
				}
				ct.Want(t, f.ReadWrite(target), 52, `INSERT INTO users (email) VALUES ('next@example.com') RETURNING id`)
			})
		})
	}
}

func TestEveryMethodTakesEveryRowUnderForcedRowSecurityOrFails(t *testing.T) {
	t.Parallel()
	for attributes, complete := range map[string]bool{"SUPERUSER": true, "CREATEDB CREATEROLE BYPASSRLS": true, "CREATEDB CREATEROLE": false} {
		t.Run(attributes, func(t *testing.T) {
			t.Parallel()
			f := ct.New(t, ct.Open(t, ct.AdminURL(t, attributes)))
			ct.Once(t, f.Project.Owner, f.Main, `
				CREATE TYPE tier AS ENUM ('free', 'paid');
				CREATE TABLE plans (id int, tier tier, PRIMARY KEY (id, tier)) PARTITION BY LIST (tier);
				CREATE TABLE free PARTITION OF plans FOR VALUES IN ('free'); CREATE TABLE paid PARTITION OF plans DEFAULT;
				INSERT INTO plans SELECT n, 'free' FROM generate_series(1, 40000) n; INSERT INTO plans VALUES (1, 'paid'), (2, 'paid');
				CREATE TABLE uses (id int, tier tier, FOREIGN KEY (id, tier) REFERENCES plans); INSERT INTO uses VALUES (2, 'paid');
				ALTER TABLE plans ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY; CREATE POLICY first ON plans USING (id = 1);
				ALTER TABLE free ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
				ALTER TABLE paid ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY`)
			eachMethod(t, f, func(_ string, target cluster.Database, _ Result, err error) {
				if !complete {
					wantError(t, err, "BYPASSRLS")
					ct.WantNoTrace(t, target)
					return
				}
				ct.Must(t, err)
				wantSameSchema(t, f.Main, target)
				ct.Want(t, ct.Superuser(t, target.Name), 40002, `SELECT count(*) FROM plans`)
				ct.Want(t, f.Owner(target), 2, `SELECT count(*) FROM plans`)
			})
		})
	}
}

func TestEveryMethodKeepsTextInItsEncoding(t *testing.T) {
	t.Parallel()
	for _, encoding := range []string{"LATIN1", "SQL_ASCII"} {
		t.Run(encoding, func(t *testing.T) {
			f := ct.Parallel(t)
			f.Main = f.Branch("localized")
			ct.Must(t, f.Cluster.Build(t.Context(), f.Project, f.Main, func(b *cluster.Build) error {
				locale := cluster.Locale{Encoding: encoding, Collate: "C", CType: "C"}
				return errors.Join(b.Create(t.Context(), locale), b.Admin().Exec(t.Context(), f.Project.OwnPublicSchemaSQL()))
			}))
			ct.Once(t, f.Project.Owner, f.Main, `CREATE TABLE "größe" AS SELECT E'\xe4\xff' AS t FROM generate_series(1, 40000)`)
			eachMethod(t, f, func(_ string, target cluster.Database, _ Result, err error) {
				ct.Must(t, err)
				ct.Want(t, f.Owner(target), encoding+" 40000", `SELECT getdatabaseencoding() || ' ' || count(*) FROM "größe" WHERE t = E'\xe4\xff'`)
				ct.Exec(t, f.Owner(target), `CREATE TABLE later ()`) // The source has no default privileges.
				ct.Exec(t, f.ReadOnly(target), `TABLE later`)
			})
		})
	}
}

func TestEveryMethodRunsTenantsCodeOnlyInItsOwnSessions(t *testing.T) {
	f := ct.Parallel(t)
	ct.Once(t, f.Project.Owner, f.Main, withRoles(f, `
		CREATE FUNCTION guard() RETURNS int IMMUTABLE LANGUAGE plpgsql AS $$
		BEGIN ASSERT session_user IN (':owner', ':reader'), 'run by ' || session_user; RETURN 1; END $$;
		CREATE DOMAIN guarded AS int CHECK (guard() = 1);
		CREATE TABLE small (v guarded CHECK (guard() = 1), g int GENERATED ALWAYS AS (guard()) STORED) WITH (autovacuum_enabled = off);
		CREATE INDEX ON small ((v + guard())); INSERT INTO small VALUES (1);
		CREATE TABLE large (LIKE small INCLUDING ALL) WITH (autovacuum_enabled = off); INSERT INTO large SELECT generate_series(1, 30000);
		CREATE MATERIALIZED VIEW m AS SELECT guard()`))
	eachMethod(t, f, func(_ string, target cluster.Database, _ Result, err error) {
		ct.Must(t, err)
		ct.Want(t, f.Owner(target), 30000, `SELECT count(*) FROM small, large, m`)
	})
}

func TestSourceWithWarningsIsNeverCloned(t *testing.T) {
	f := ct.Parallel(t)
	ct.Once(t, f.Project.Owner, f.Main, `CREATE TABLE t AS SELECT 1 AS a; CREATE PUBLICATION feed FOR TABLE t;
		CREATE FUNCTION on_ddl() RETURNS event_trigger LANGUAGE plpgsql AS 'BEGIN END'`)
	ct.Once(t, cluster.Role{}, f.Main, `CREATE EVENT TRIGGER watcher ON ddl_command_end EXECUTE FUNCTION on_ddl(); SELECT lo_from_bytea(7, 'x')`)
	for name, copyData := range map[string]method{"backup": byBackup, "data": func(t *testing.T, f *ct.Fixture, req Request) (Result, error) {
		return Data(t.Context(), f.Cluster, f.Cluster, req)
	}} {
		req := Request{Project: f.Project, Source: f.Main, Target: f.Branch(name)}
		result, err := copyData(t, f, req)
		ct.Must(t, err)
		wantWarnings(t, result.Warnings, `event trigger "watcher" was left out`, `publication "feed" was left out`, `the large objects of`)
		ct.Want(t, f.Owner(req.Target), true,
			`SELECT a = 1 AND lo_get(7) = 'x' AND NOT EXISTS (TABLE pg_publication) AND NOT EXISTS (TABLE pg_event_trigger) FROM t`)
	}
}
