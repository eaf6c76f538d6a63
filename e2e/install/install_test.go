//go:build linux

package install

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"axiomdb/e2e/harness"
)

const version = "v1.2.3"

func TestInstalledFromAClone(t *testing.T) {
	t.Parallel()
	clone, prefix, dist := cloneWorkingTree(t), t.TempDir(), filepath.Join(t.TempDir(), "dist")
	run(t, clone, nil, "make", "install", "package", "PREFIX="+prefix, "CGO="+run(t, "", nil, "go", "env", "CGO_ENABLED"))
	if changed := run(t, clone, noGitSettings, "git", "status", "--porcelain"); changed != "" {
		t.Errorf("make has changed the checkout:\n%s", changed)
	}
	run(t, clone, nil, "mv", "bin/dist", dist)
	if err := os.RemoveAll(clone); err != nil {
		t.Fatal(err)
	}
	run(t, dist, nil, "sha256sum", "--check", "--strict", find(t, 1, dist, "axiomdb_1.2.3_*.sha256")[0])

	t.Run("make install", func(t *testing.T) {
		t.Parallel()
		server := harness.New(t)
		server.Command = []string{filepath.Join(prefix, "bin/axiomd"), "serve"}
		server.Start(t)
		runMainJob(t, prefix, server)
	})

	t.Run("package", func(t *testing.T) {
		t.Parallel()
		root, deb := newRoot(t), find(t, 1, dist, "*.deb")[0]
		dpkg(t, root, "--install", deb)
		if users := read(t, root, "etc/passwd"); !strings.HasPrefix(users, "axiomdb:") || !strings.Contains(users, "nologin") {
			t.Errorf("the users are:\n%s", users)
		}
		settings := filepath.Join(root, "etc/axiomdb/axiomdb.env")
		expectMode(t, settings, 0o600)
		find(t, 0, root, "etc/systemd/system/*/axiomdb*")
		checkUnits(t, root, "usr")

		server := asUnit(t, root, "usr", "serve", harness.New(t))
		server.Start(t)
		expectOrders := runMainJob(t, filepath.Join(root, "usr"), server)

		const edited = "AXIOMDB_LOG_LEVEL=warn\n"
		harness.WriteFile(t, settings, []byte(edited))
		if said := dpkg(t, root, "--install", deb); !strings.Contains(said, "try-reload-or-restart") || read(t, settings) != edited {
			t.Errorf("an upgrade left the settings as %q, and said:\n%s", read(t, settings), said)
		}
		server.Stop(t)
		dpkg(t, root, "--purge", "axiomdb")
		find(t, 0, root, "usr/bin/*")
		dpkg(t, root, "--install", deb)
		server.Start(t)
		expectOrders()
	})

	t.Run("tarball, as separate programs", func(t *testing.T) {
		t.Parallel()
		root, site := newRoot(t), harness.StartSite(t)
		local := mkdir(t, root, "usr/local")
		run(t, local, nil, "tar", "-xzf", find(t, 1, dist, "*.tar.gz")[0])
		checkUnits(t, root, "usr/local")

		gateway := asUnit(t, root, "usr/local", "gateway", site.Gateway(t))
		gateway.Start(t)
		site.IssueURLsFor(gateway.DirectAddr, gateway.PooledAddr)
		// Site.Worker would build a program that is not used.
		control, worker := asUnit(t, root, "usr/local", "control", site.Control(t)), asUnit(t, root, "usr/local", "worker", site.Control(t))
		harness.StartAll(t, control, worker)
		runMainJob(t, local, control)
		expectStopToDrain(t, gateway, control.CreateProject(t, nil).Main.DatabaseURL)
	})
}

var noGitSettings = []string{"GIT_CONFIG_GLOBAL=" + os.DevNull, "GIT_CONFIG_NOSYSTEM=1"}

// cloneWorkingTree returns what a clone would hold if all were committed: ignored files are missing.
func cloneWorkingTree(t *testing.T) string {
	t.Helper()
	origin, clone := t.TempDir(), t.TempDir()
	git := func(args ...string) {
		t.Helper()
		run(t, repository, noGitSettings, "git", append([]string{"--git-dir", origin, "--work-tree", ".", "-c", "user.name=test", "-c", "user.email=test@example.com"}, args...)...)
	}
	run(t, origin, noGitSettings, "git", "init", "--bare")
	git("add", "--all")
	git("commit", "--message", "The working tree")
	git("tag", version)
	run(t, clone, noGitSettings, "git", "clone", origin, ".")
	return clone
}

// runMainJob makes a project and a branch with the axm under prefix, and returns a check of their rows.
func runMainJob(t *testing.T, prefix string, api *harness.Server) (expectOrders func()) {
	t.Helper()
	if running := api.WaitForRecord(t, "ready").Text("version"); running != version {
		t.Errorf("the server's version is %q, want %q", running, version)
	}
	home := t.TempDir()
	axm := func(args ...string) string {
		t.Helper()
		return run(t, home, []string{"HOME=" + home, "AXIOMDB_CONFIG_DIR=" + home, "AXIOMDB_DATA_DIR=" + api.DataDir}, filepath.Join(prefix, "bin/axm"), args...)
	}
	url := func(branch, name string) string {
		t.Helper()
		axm("run", "shop/prod/"+branch, "--", "sh", "-c", `printf %s "$`+name+`" >url`)
		return read(t, home, "url")
	}
	axm("projects", "create", "shop/prod", "--allow-current")
	main := url("main", "DATABASE_URL")
	harness.Psql(t, url("main", "DIRECT_URL"), "CREATE TABLE orders (item text); INSERT INTO orders VALUES ('tea')")
	axm("branches", "create", "add-coupons", "--project", "shop/prod")
	branch := url("add-coupons", "DATABASE_URL")
	harness.Psql(t, url("add-coupons", "DIRECT_URL"), "ALTER TABLE orders ADD coupon text")
	harness.Psql(t, branch, "INSERT INTO orders VALUES ('coffee', 'free')")

	expectOrders = func() {
		t.Helper()
		for url, want := range map[string]string{main: "tea", branch: "coffee|free"} {
			if got := harness.Psql(t, url, "TABLE orders"); got != want {
				t.Errorf("the orders are %q, want %q", got, want)
			}
		}
	}
	expectOrders()
	return expectOrders
}
