package frameworks

import (
	"testing"

	"axiomdb/e2e/harness"
)

// manage runs a management command as the owner role on the direct port.
func manage(args ...string) []string {
	return append(append([]string{python, "-m", "django"}, args...), "--settings", "direct_settings")
}

func TestDjangoMigrationIsTriedOnABranchAndThenAppliedToMain(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	project := server.CreateProject(t, harness.SharedMain.With(nil))
	onMain := newPythonApp(t, "django", project.Main)
	expectText(t, onMain.run(t, manage("migrate")...), "Applying auth.0001_initial... OK", "Applying shop.0001_initial... OK")

	branch := server.CreateBranch(t, project, "add-nickname")
	onBranch := onMain.on(branch)
	expectText(t, onBranch.run(t, manage("migrate")...), "No migrations to apply")
	// The branch starts without these rows, and migrate makes them again.
	expectRows(t, branch.ReadonlyURL, "SELECT count(*) FROM auth_permission WHERE codename = 'add_account'", "1")

	onBranch.insertAfter(t, "shop/models.py", "class Account(models.Model):", "    nickname = models.TextField(null=True)")
	onBranch.run(t, manage("makemigrations", "--name", "nickname")...)
	const applied = "Applying shop.0002_nickname... OK"
	expectText(t, onBranch.run(t, manage("migrate")...), applied)
	expectColumns(t, branch, "shop_account", "balance email id nickname")
	expectColumns(t, project.Main, "shop_account", "balance email id")

	expectText(t, onMain.run(t, manage("migrate")...), applied)
	expectColumns(t, project.Main, "shop_account", "balance email id nickname")
}

func TestDjangoTestDatabasesWorkAndAreGoneAfterwards(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	project := server.CreateProject(t, harness.SharedMain.With(nil))
	shop := newPythonApp(t, "django", project.Main)

	expectText(t, shop.run(t, manage("test", "--no-input")...), "Ran 2 tests", "Destroying test database")
	expectNoScratchDatabases(t, project)

	// Each worker gets a copy, made with the first test database as its template.
	onBranch := shop.on(server.CreateBranch(t, project, "pull-request"))
	expectText(t, onBranch.run(t, manage("test", "--no-input", "--parallel", "2")...), "Cloning test database", "Ran 2 tests")
	expectNoScratchDatabases(t, project)

	expectText(t, shop.fail(t, python, "-m", "django", "test", "--no-input", "--settings", "settings"), "permission denied to create database")
}

func TestDjangoORMWorksThroughThePool(t *testing.T) {
	t.Parallel()
	inBothPoolModes(t, func(t *testing.T, project harness.Project, poolSize int) {
		shop := newPythonApp(t, "django", project.Main)
		shop.run(t, manage("migrate", "shop")...)
		runTransfers(t, shop.with("DJANGO_SETTINGS_MODULE=settings"), poolSize, "shop_account", python, "transfers.py")
	})
}
