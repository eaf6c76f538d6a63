// Package upgrade has each released format's programs fill an installation, and then opens it with today's.
package upgrade

import (
	"bytes"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"axiomdb/e2e/harness"
	"axiomdb/e2e/release"
)

func TestMain(m *testing.M) { harness.Main(m) }

func TestWhatFormat1StoredOpensWhole(t *testing.T) {
	programs, err := release.Programs(release.Format1)
	if err != nil {
		t.Fatal(err)
	}
	for name, hosting := range map[string]func(*testing.T, *harness.Server){"embedded cluster": onEmbeddedCluster, "existing server": onExistingServer} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			in := fill(t, programs, hosting)
			saved := t.TempDir()
			if err := os.CopyFS(saved, os.DirFS(in.Path("backups"))); err != nil {
				t.Fatal(err)
			}

			in.Command[0] = harness.Binary()
			in.Start(t)
			in.expectSameAnswers(t)
			in.expectAccessToEnd(t)
			in.expectAccess(t, presentOrders)
			expect(t, in.schemaBranch.ReadonlyURL, "SELECT (SELECT count(*) FROM countries), (SELECT count(*) FROM orders)", "2|0")
			expect(t, strings.Replace(in.schemaBranch.DirectURL, "/"+in.schemaBranch.Database, "/shop_shadow", 1), "SELECT current_database()", "shop_shadow")
			in.expectJobToFinish(t)
			in.expectPlaces(t, map[string]string{"embedded cluster": "dedicated", "existing server": "shared"}[name])
			in.useOldAxm(t)
			in.restoreOldBackup(t)
			in.Call(t, http.MethodDelete, "/v1/projects/"+in.shop.ID, nil).Expect(t, http.StatusOK)

			in.Stop(t)
			in.recoverFrom(t, saved, hosting)
			in.expectAccess(t, backedUpOrders)
			in.Stop(t)
		})
	}
}

func expect(t *testing.T, url, sql, want string) {
	t.Helper()
	if got := harness.Psql(t, url, sql); got != want {
		t.Errorf("%s gives %q, want %q", sql, got, want)
	}
}

// expectAccess uses the URLs and tokens that the earlier release gave out.
func (in *installation) expectAccess(t *testing.T, orders string) {
	t.Helper()
	for _, url := range []string{in.shop.Main.DirectURL, in.shop.Main.DatabaseURL, in.shop.Main.ReadonlyURL} {
		expect(t, url, listOrders, orders)
		expect(t, url, "SHOW work_mem", "7MB")
	}
	expect(t, in.dataBranch.DatabaseURL, listOrders, "2 Bo 24.0")
	expect(t, in.blog.Main.DatabaseURL, "TABLE posts", "hello")
	expect(t, in.oldBlogURL, "TABLE posts", "hello")
	if !bytes.Equal(harness.ReadFile(t, in.Path("ca.crt")), in.authority) {
		t.Error("the certificate authority has changed")
	}
	status := func(token string) int {
		response, err := in.Do(harness.Request{Method: http.MethodGet, Path: "/v1/branches/" + in.shop.Main.ID, Token: token})
		if err != nil {
			t.Fatal(err)
		}
		return response.Status
	}
	for kind, token := range in.tokens {
		if got := status(token); got != http.StatusOK {
			t.Errorf("the %s token gets %d", kind, got)
		}
	}
	if got := status(in.revokedToken); got != http.StatusUnauthorized {
		t.Errorf("the revoked token gets %d", got)
	}
}

func (in *installation) expectJobToFinish(t *testing.T) {
	t.Helper()
	in.AwaitJob(t, in.unfinishedJob, "succeeded")
	if got := in.Axm(t).In(in.blog).Run(t, "psql", "unfinished", "--", "-Atc", "TABLE posts").Stdout; got != "hello\n" {
		t.Errorf("the branch of the unfinished job holds %q", got)
	}
}

// expectPlaces checks that the earlier release's branches stay in their cluster, also through a reset, and where new ones go.
func (in *installation) expectPlaces(t *testing.T, ofNewChildren string) {
	t.Helper()
	child := in.CopyBranch(t, in.shop, harness.JSON{"slug": "new", "copy": "data", "source_branch_id": in.dataBranch.ID})
	expect(t, child.DatabaseURL, listOrders, "2 Bo 24.0")
	expect(t, child.DatabaseURL, "SHOW work_mem", "7MB")
	in.Call(t, http.MethodPost, "/v1/branches/"+in.schemaBranch.ID+"/reset", nil).Expect(t, http.StatusOK)
	const start = "SELECT pg_postmaster_start_time()"
	cluster := harness.Psql(t, in.blog.Main.DirectURL, start)
	for _, branch := range []harness.Branch{in.shop.Main, in.schemaBranch, in.dataBranch, child} {
		want := "shared"
		if branch.ID == child.ID {
			want = ofNewChildren
		}
		var shown struct{ Hosting string }
		in.Call(t, http.MethodGet, "/v1/branches/"+branch.ID, nil).Expect(t, http.StatusOK).Decode(t, &shown)
		if inCluster := harness.Psql(t, branch.DirectURL, start) == cluster; shown.Hosting != want || inCluster != (want == "shared") {
			t.Errorf("%s shows as %s, want %s; in the cluster: %v", branch.Slug, shown.Hosting, want, inCluster)
		}
	}
}

func (in *installation) useOldAxm(t *testing.T) {
	t.Helper()
	axm := in.AxmWithToken(t, in.tokens["admin"]).In(in.shop)
	axm.Program = filepath.Join(in.programs, "axm")
	// Spaces part the arguments, so SQL is written with tabs.
	for _, step := range []struct{ command, prints string }{
		{"status", "ready"},
		{"projects list", "blog/dev"},
		{"projects update --tag tier=gold", "Updated"},
		{"projects get", "payments"},
		{"projects get", "gold"},
		{"branches create again --copy data", "again"},
		{"psql again -- -Atc TABLE\torders", "36.0"},
		{"psql again -- -c DROP\tTABLE\tcountries", "DROP TABLE"},
		{"branches diff again", "countries"},
		{"branches reset again --yes", "again"},
		{"env again", "DATABASE_URL="},
		{"backups create again", "bkp_"},
		{"backups list", in.backup.ID},
		{"branches delete again --yes", "again"},
		{"run --ephemeral -- printenv DIRECT_URL", "postgresql://"},
		{"network list", "office"},
		{"team list", "dev@example.com"},
		{"tokens list", "previews"},
		{"audit", "BRANCH_CREATED"},
	} {
		outcome := axm.Run(t, strings.Split(step.command, " ")...)
		if !strings.Contains(outcome.Stdout+outcome.Stderr, step.prints) {
			t.Errorf("axm %s printed no %q: %+v", step.command, step.prints, outcome)
		}
	}
}

func (in *installation) restoreOldBackup(t *testing.T) {
	t.Helper()
	restored := in.RestoreAsBranch(t, in.backup.ID, "restored")
	in.AwaitJob(t, in.StartRestore(t, in.backup.ID, in.shop.Main), "succeeded")
	for _, branch := range []harness.Branch{restored, in.shop.Main} {
		expect(t, branch.ReadonlyURL, listOrders, backedUpOrders)
		expect(t, branch.DirectURL, "SELECT sum, encode(lo_get(4711), 'escape'), current_setting('work_mem') FROM revenue", "36.0|receipt|7MB")
		expect(t, branch.DatabaseURL, "INSERT INTO orders (buyer) VALUES ('Di') RETURNING id", "3")
	}
}

// recoverFrom rebuilds the installation on an empty machine, from the master key and a store that only the earlier release has written to.
func (in *installation) recoverFrom(t *testing.T, store string, hosting func(*testing.T, *harness.Server)) {
	t.Helper()
	key := in.Path("master.key")
	in.DataDir, in.Env["AXIOMDB_BACKUP_DIR"] = filepath.Join(t.TempDir(), "data"), store
	hosting(t, in.Server)
	in.Env["AXIOMDB_MASTER_KEY_FILE"] = key
	if report := in.run(t, harness.Binary(), "restore", "--take-over"); !strings.Contains(report, "3 restored from backups, 1 empty") {
		t.Errorf("axiomd restore printed:\n%s", report)
	}
	in.Start(t)
}
