package frameworks

import (
	"errors"
	"path/filepath"
	"testing"

	"axiomdb/e2e/harness"
)

const (
	insertAccount     = `INSERT INTO "Account" (email, balance) VALUES ('a@example.com', 7)`
	appliedMigrations = `SELECT string_agg(substring(migration_name FROM '_(.*)'), ' ' ORDER BY migration_name)
		FROM _prisma_migrations WHERE finished_at IS NOT NULL`
)

func TestPrismaMigrationIsTriedOnABranchAndThenDeployedToMain(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	project := server.CreateProject(t, nil)
	onMain := newPrismaApp(t, "prisma6", project.Main)
	onMain.run(t, prisma("migrate", "dev", "--name", "init", "--skip-generate")...)
	harness.Psql(t, project.Main.DatabaseURL, insertAccount)

	branch := server.CreateBranch(t, project, "add-nickname")
	onBranch := onMain.on(branch)
	expectText(t, onBranch.run(t, prisma("migrate", "status")...), "1 migration found", "Database schema is up to date")

	// This replays the first migration in a shadow database, and stops if the branch has drifted from the result.
	onBranch.insertAfter(t, prismaSchema, "model Account {", "  nickname String?")
	onBranch.write(t, "shadow-databases", "")
	onBranch.run(t, prisma("migrate", "dev", "--name", "nickname", "--skip-generate")...)
	expectText(t, string(harness.ReadFile(t, onBranch.path("shadow-databases"))), "prisma_migrate_shadow_db_")
	expectNoScratchDatabases(t, project)
	expectColumns(t, branch, "Account", "balance email id nickname plan profile")
	expectRows(t, branch.DirectURL, appliedMigrations, "init nickname")
	expectColumns(t, project.Main, "Account", "balance email id plan profile")
	expectRows(t, project.Main.DirectURL, appliedMigrations, "init")

	onMain.run(t, prisma("migrate", "deploy")...)
	expectRows(t, project.Main.DirectURL, appliedMigrations, "init nickname")
	expectRows(t, project.Main.ReadonlyURL, `SELECT balance, nickname IS NULL FROM "Account"`, "7|t")
}

func TestRolesKeepTheirRightsAfterPrismaMigrateReset(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	project := server.CreateProject(t, harness.AllShared.With(nil))
	shop := newPrismaApp(t, "prisma6", project.Main)
	shop.run(t, prisma("migrate", "dev", "--name", "init", "--skip-generate")...)

	for _, branch := range []harness.Branch{server.CreateBranch(t, project, "fresh"), project.Main} {
		harness.Psql(t, branch.DatabaseURL, insertAccount)
		shop.on(branch).run(t, prisma("migrate", "reset", "--force", "--skip-generate")...)
		expectRows(t, branch.ReadonlyURL, `SELECT count(*) FROM "Account"`, "0")
		harness.Psql(t, branch.DatabaseURL, insertAccount)
		expectRows(t, branch.ReadonlyURL, `SELECT id, balance FROM "Account"`, "1|7")
		expectDenied(t, branch.ReadonlyURL, `DELETE FROM "Account"`)
		expectDenied(t, branch.DatabaseURL, "CREATE TABLE other ()")
	}
}

func TestPrismaPushesASchemaAndPullsChangesBack(t *testing.T) {
	t.Parallel()
	main := harness.Shared(t).CreateProject(t, nil).Main
	shop := newPrismaApp(t, "prisma6", main)
	shop.run(t, prisma("db", "push", "--skip-generate")...)
	expectColumns(t, main, "Account", "balance email id plan profile")

	harness.Psql(t, main.DirectURL, `CREATE TABLE coupon (code text PRIMARY KEY, account int NOT NULL REFERENCES "Account")`)
	shop.run(t, prisma("db", "pull")...)
	expectText(t, string(harness.ReadFile(t, shop.path(prismaSchema))),
		"model coupon {", "@relation(fields: [account], references: [id]", "model Account {", "enum Plan {")
	expectText(t, shop.run(t, prisma("db", "push", "--skip-generate")...), "already in sync")
}

func TestKilledPrismaMigrationFreesItsLockForTheNextRun(t *testing.T) {
	t.Parallel()
	main := harness.Shared(t).CreateProject(t, nil).Main
	shop := newPrismaApp(t, "prisma6", main)
	const name = "1_stuck"
	// PostgreSQL does not notice a lost client during this wait, so only the gateway's cancel can end it.
	shop.write(t, filepath.Join("prisma/migrations", name, "migration.sql"), "CREATE TABLE made (id int); SELECT pg_advisory_xact_lock(1);")
	obstacle := harness.Connect(t, main.DirectURL)
	harness.Exec(t, obstacle, "SELECT pg_advisory_lock(1)")

	command := prisma("migrate", "deploy")
	deploy := harness.Command(t.Context(), shop.dir, shop.environment(), command[0], command[1:]...)
	if err := deploy.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = deploy.Wait() }) // It never ends well.
	harness.Eventually(t, func() error {
		const stuck = `SELECT EXISTS (SELECT FROM pg_locks WHERE locktype = 'advisory' AND objid = 72707369 AND granted
			AND pg_backend_pid() = ANY (pg_blocking_pids(pid)))`
		if !harness.Value[bool](t, obstacle, stuck) {
			return errors.New("no migration holds Prisma's lock and waits for ours")
		}
		return nil
	})
	if err := deploy.Process.Kill(); err != nil {
		t.Fatal(err)
	}

	// Prisma looks for unfinished migrations only once it has the lock.
	expectText(t, shop.fail(t, command...), "P3009", name)
	expectColumns(t, main, "made", "")
	// `migrate resolve --rolled-back` does this, but only through the native engine.
	harness.Exec(t, obstacle, "UPDATE _prisma_migrations SET rolled_back_at = now()")
	harness.Exec(t, obstacle, "SELECT pg_advisory_unlock(1)")
	shop.run(t, command...)
	expectColumns(t, main, "made", "id")
}
