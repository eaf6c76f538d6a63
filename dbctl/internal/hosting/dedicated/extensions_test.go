package dedicated_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"axiomdb/dbctl/internal/cluster"
	ct "axiomdb/dbctl/internal/cluster/clustertest"
	"axiomdb/dbctl/internal/host"
	"axiomdb/dbctl/internal/hosting"
	"axiomdb/dbctl/internal/pgcopy"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/names"
	"axiomdb/internal/pg/pgtest"
)

func (p *project) install(b hosting.Branch, name string) {
	p.t.Helper()
	p.do(func(ctx context.Context) error { return p.InstallExtension(ctx, b, name, "") })
}

func TestCronRunsJobsAsTheOwnerAndOnlyInItsOwnBranch(t *testing.T) {
	config := newConfig(t, t.TempDir())
	config.Servers.ToolsDir = pgtest.ToolsWithCron(t).Dir
	p := newProject(t, config)
	// An operator that pg_cron's own queries would find, if they searched the branch's path.
	ct.Exec(t, p.owner(p.main), `CREATE TABLE runs (who text DEFAULT current_user);
		CREATE FUNCTION equal(a bigint, b bigint) RETURNS bool LANGUAGE plpgsql AS $$ BEGIN RAISE 'called as %', current_user; END $$;
		CREATE OPERATOR = (FUNCTION = equal, LEFTARG = bigint, RIGHTARG = bigint)`)
	p.install(p.main, cluster.Cron)
	ct.Must(t, p.server(p.main).ChangeSettings(t.Context(), p.roles, p.main.Database, map[string]*string{"search_path": new("public, pg_catalog")}))
	owner := p.owner(p.main)
	ct.Exec(t, owner, "SELECT cron.alter_job(cron.schedule('@reboot', 'INSERT INTO runs DEFAULT VALUES'), active := true)")
	for _, sql := range []string{
		"UPDATE cron.job SET username = 'postgres'",
		"INSERT INTO cron.job (schedule, command, nodename, nodeport) VALUES ('@reboot', 'SELECT', 'localhost', 1)",
		"SELECT cron.alter_job(1, username := 'postgres')",
		"SELECT cron.alter_job(1, database := 'postgres')",
		"SELECT cron.schedule_in_database('job', '@reboot', 'SELECT', 'postgres')",
	} {
		if _, err := owner.Exec(t.Context(), sql); err == nil {
			t.Errorf("the owner role may run %s", sql)
		}
	}
	backup := p.archiveOf(p.main)

	// A rename restarts the server, which runs the job.
	p.main.Name = p.names.Database("renamed")
	p.do(func(ctx context.Context) error { return p.Rename(ctx, p.main) })
	const succeeded = "SELECT EXISTS (SELECT FROM cron.job_run_details WHERE status = 'succeeded')"
	owner = p.owner(p.main)
	ct.Await(t, owner, succeeded)
	ct.Want(t, owner, p.roles.Owner.Name, "SELECT DISTINCT who FROM runs")
	ct.Exec(t, owner, "TRUNCATE runs")
	ct.Must(t, owner.Close(t.Context()))
	p.host.Supervisor().SetPolicy(p.main.ServerID, host.Policy{SleepAfter: time.Millisecond})

	for slug, from := range map[string]hosting.Content{"data": p.copyOf(p.main, db.DataCopy), "schema": p.copyOf(p.main, db.SchemaCopy), "restored": backup} {
		b, filled := p.create(slug, from)
		wantWarnings(t, filled, "inactive")
		ct.Await(t, p.admin(b), "SELECT EXISTS (SELECT FROM pg_stat_activity WHERE backend_type = 'pg_cron launcher' AND datname = current_database())")
		conn := p.owner(b)
		ct.Want(t, conn, "f "+b.Name+" 0", "SELECT concat_ws(' ', active, database, (SELECT count(*) FROM runs)) FROM cron.job")
		ct.Want(t, conn, slug == "data", succeeded)
		ct.Want(t, conn, 2, "SELECT cron.schedule('@reboot', 'SELECT')")
	}
	if state := p.host.Supervisor().Status(p.main.ServerID).State; state != host.Running {
		t.Errorf("a server with pg_cron is %s", state)
	}

	p.do(func(ctx context.Context) error {
		filled, err := p.Replace(ctx, p.main, names.JobID.New(), backup)
		wantWarnings(t, filled)
		return err
	})
	ct.Await(t, p.owner(p.main), succeeded)

	server := p.server(p.main)
	ct.Must(t, server.Trial(t.Context(), p.roles, func(build *cluster.Build) error {
		warnings, err := pgcopy.Try(t.Context(), server, build, pgcopy.TrialRequest{Project: p.roles, Archive: backup.Archive, Manifest: backup.Manifest, WithRows: true, InPlace: true})
		wantWarnings(t, hosting.Filled{Warnings: warnings})
		return err
	}))
}

func TestStatementsAreBuiltInAndTheExtensionStillInstalls(t *testing.T) {
	config := newConfig(t, t.TempDir())
	p := newProject(t, config)
	ct.Exec(t, p.connect(p.main, p.roles.ReadWrite), "SELECT 1 AS by_the_app")
	ct.Exec(t, p.admin(p.main), "SELECT 1, 2 AS by_the_admin")
	const seen = "SELECT string_agg(query, ',') FROM pg_stat_statements WHERE query ~ 'AS by_the|PASS[W]ORD'"
	ct.Want(t, p.owner(p.main), "SELECT $1 AS by_the_app", seen)

	inCluster := openShared(t, config)
	shared := hostingOf(t, inCluster)
	toShared := func(slug string) hosting.Branch {
		b := p.branch(slug)
		b.ServerID = inCluster.ID
		p.do(func(ctx context.Context) error {
			filled, err := shared.Create(ctx, b, p.copyOf(p.main, db.DataCopy))
			wantWarnings(t, filled)
			return err
		})
		return b
	}
	const relations = "SELECT string_agg(relnamespace::regnamespace::text, ',') FROM pg_class WHERE relname = 'pg_stat_statements'"
	plain := toShared("plain")
	ct.Want(t, ct.Superuser(t, plain.Name), true, "SELECT ("+relations+") IS NULL")
	if err := shared.InstallExtension(t.Context(), plain, cluster.Cron, ""); !errors.Is(err, cluster.ErrRefused) || !strings.Contains(err.Error(), "dedicated hosting") {
		t.Errorf("installing pg_cron in a cluster gave %v", err)
	}

	p.install(p.main, "pg_stat_statements")
	ct.Want(t, p.owner(p.main), "SELECT $1 AS by_the_app", seen)
	for slug, from := range map[string]hosting.Content{
		"restored": p.archiveOf(p.main),
		"schema":   {Source: toShared("installed"), SourceHosting: shared, Copy: db.SchemaCopy},
	} {
		b, filled := p.create(slug, from)
		wantWarnings(t, filled)
		conn := p.owner(b)
		ct.Want(t, conn, "public", relations)
		ct.Want(t, conn, true, "SELECT count(*) > 0 FROM pg_stat_statements")
	}
}
