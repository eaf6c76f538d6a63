package frameworks

import (
	"testing"

	"axiomdb/e2e/harness"
)

func alembic(args ...string) []string { return append([]string{python, "-m", "alembic"}, args...) }

func TestAlembicRevisionIsTriedOnABranchAndThenAppliedToMain(t *testing.T) {
	t.Parallel()
	const version = "SELECT version_num FROM alembic_version"
	server := harness.Shared(t)
	project := server.CreateProject(t, harness.AllShared.With(nil))
	onMain := newPythonApp(t, "alembic", project.Main)
	onMain.run(t, alembic("upgrade", "head")...)

	branch := server.CreateBranch(t, project, "add-nickname")
	onBranch := onMain.on(branch)
	expectText(t, onBranch.run(t, alembic("current")...), "accounts (head)")

	// Alembic writes the revision from the difference between the models and the branch.
	onBranch.insertAfter(t, "models.py", `__tablename__ = "account"`, "    nickname = sa.Column(sa.Text)")
	onBranch.run(t, alembic("revision", "--autogenerate", "--rev-id", "nickname")...)
	onBranch.run(t, alembic("upgrade", "head")...)
	expectRows(t, branch.DirectURL, version, "nickname")
	expectColumns(t, branch, "account", "balance email id nickname")
	expectRows(t, project.Main.DirectURL, version, "accounts")
	expectColumns(t, project.Main, "account", "balance email id")

	onMain.run(t, alembic("upgrade", "head")...)
	expectColumns(t, project.Main, "account", "balance email id nickname")
}

func TestSQLAlchemyORMWorksThroughThePool(t *testing.T) {
	t.Parallel()
	inBothPoolModes(t, func(t *testing.T, project harness.Project, poolSize int) {
		shop := newPythonApp(t, "alembic", project.Main)
		shop.run(t, alembic("upgrade", "head")...)
		runTransfers(t, shop, poolSize, "account", python, "transfers.py")
	})
}
