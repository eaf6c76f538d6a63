package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"axiomdb/e2e/harness"
)

const (
	quotaTables = "CREATE TABLE t (n int); CREATE UNLOGGED TABLE ballast (b text); ALTER TABLE ballast ALTER b SET STORAGE EXTERNAL"
	add48MB     = "INSERT INTO ballast SELECT repeat('x', 1000000) FROM generate_series(1, 48)"
	addRow      = "INSERT INTO t VALUES (1)"
)

func runSQL(t *testing.T, server *harness.Server, branch harness.Branch, role, sql string) harness.Response {
	t.Helper()
	return server.Call(t, http.MethodPost, "/v1/branches/"+branch.ID+"/query", harness.JSON{"role": role, "sql": sql})
}

func awaitQuotaState(t *testing.T, server *harness.Server, project harness.Project, want string) {
	t.Helper()
	harness.Eventually(t, func() error {
		var got struct {
			State string `json:"quota_state"`
		}
		if server.Call(t, http.MethodGet, "/v1/projects/"+project.ID, nil).Decode(t, &got); got.State != want {
			return fmt.Errorf("the quota's state is %q, not %s", got.State, want)
		}
		return nil
	})
}

func expectWritable(t *testing.T, server *harness.Server, branch harness.Branch) {
	t.Helper()
	for _, url := range []string{branch.DatabaseURL, branch.DirectURL, strings.Replace(branch.DirectURL, server.DirectAddr, server.PooledAddr, 1)} {
		harness.Psql(t, url, addRow)
	}
	harness.Psql(t, branch.ReadonlyURL, "TABLE t")
	runSQL(t, server, branch, "rw", addRow).Expect(t, http.StatusOK)
}

func TestQuotaStopsChildBranchesAndNeverMain(t *testing.T) {
	t.Parallel()
	server := harness.Start(t, "--sample-interval", "1s")
	newProject := func(t *testing.T) (harness.Project, harness.Branch) {
		project := server.CreateProject(t, harness.JSON{"env": "prod", "storage_quota_gib": 0.05})
		harness.Psql(t, project.Main.DirectURL, quotaTables)
		return project, server.CreateBranch(t, project, "child")
	}

	t.Run("main fills it", func(t *testing.T) {
		project, child := newProject(t)
		backup := server.CreateBackup(t, project.Main)
		onMain, onChild := harness.Connect(t, project.Main.DatabaseURL), harness.Connect(t, child.DatabaseURL)
		harness.Exec(t, onMain, add48MB)
		awaitWrites(t, onChild, "25006")
		awaitWrites(t, harness.Connect(t, child.DirectURL), "25006")
		expectWritable(t, server, project.Main)
		server.Call(t, http.MethodPost, "/v1/projects/"+project.ID+"/branches", harness.JSON{"slug": "another"}).Expect(t, http.StatusConflict)

		harness.Exec(t, onMain, add48MB)
		expectEnded(t, onChild, "53100")
		expectLogin(t, "a child's application", child.DatabaseURL, "53100")
		harness.Exec(t, onMain, addRow)
		expectWritable(t, server, project.Main)

		axm := server.Axm(t).In(project)
		for _, command := range []string{"projects get", "projects list", "status"} {
			if outcome := axm.Run(t, strings.Fields(command)...); !strings.Contains(outcome.Stdout+outcome.Stderr, "blocked") {
				t.Errorf("axm %s does not show the state: %+v", command, outcome)
			}
		}

		var member struct{ Token string }
		server.Call(t, http.MethodPost, "/v1/tokens", harness.JSON{"name": "member", "project_id": project.ID, "role": "member"}).Expect(t, http.StatusCreated).Decode(t, &member)
		server.AxmWithToken(t, member.Token).In(project).Fails(t, 7, "quota", "backups", "restore", backup.ID, "--as", "mend")
		restored := server.RestoreAsBranch(t, backup.ID, "mend")
		expectWritable(t, server, restored)
		var shown struct {
			CreatedAt time.Time `json:"created_at"`
			Until     time.Time `json:"quota_exempt_until"`
		}
		if server.Call(t, http.MethodGet, "/v1/branches/"+restored.ID, nil).Decode(t, &shown); shown.Until.Sub(shown.CreatedAt) != 24*time.Hour {
			t.Errorf("the restored branch is %+v", shown)
		}

		server.Call(t, http.MethodPatch, "/v1/projects/"+project.ID, harness.JSON{"storage_quota_gib": 1}).Expect(t, http.StatusOK)
		expectWritable(t, server, child)
	})

	t.Run("a child fills it", func(t *testing.T) {
		project, child := newProject(t)
		onMain := harness.Connect(t, project.Main.DatabaseURL)
		harness.Psql(t, child.DirectURL, "CREATE DATABASE shadow")
		scratch := harness.Connect(t, withDatabase(t, child.DirectURL, "shadow"))
		harness.Exec(t, scratch, quotaTables)
		harness.Psql(t, child.DirectURL, add48MB)
		awaitWrites(t, scratch, "25006")
		harness.Exec(t, scratch, "DROP TABLE t")
		_ = scratch.Close(t.Context())

		// This overrides the read-only default, until twice the quota. A sample may end it midway.
		insistent := harness.Connect(t, child.DirectURL)
		_, _ = insistent.Exec(t.Context(), "BEGIN READ WRITE;"+add48MB+";COMMIT")
		awaitQuotaState(t, server, project, "blocked")
		for _, url := range []string{child.DirectURL, withDatabase(t, child.DirectURL, "shadow")} {
			if _, err := harness.Connect(t, url).Exec(t.Context(), "BEGIN READ WRITE;"+add48MB+";COMMIT"); harness.SQLState(err) != "53100" {
				t.Errorf("an override gives %v", err)
			}
		}
		runSQL(t, server, child, "owner", "BEGIN READ WRITE;"+add48MB+";COMMIT").Expect(t, http.StatusConflict)
		harness.Exec(t, onMain, addRow)
		expectWritable(t, server, project.Main)

		for _, sql := range []string{"DELETE FROM t", "VACUUM FULL t", "DROP DATABASE shadow", "TRUNCATE ballast"} {
			harness.Psql(t, child.DirectURL, sql)
		}
		awaitQuotaState(t, server, project, "ok")
		expectWritable(t, server, child)
	})

	t.Run("a blocked child grows through a trigger", func(t *testing.T) {
		project, child := newProject(t)
		harness.Psql(t, child.DirectURL, "CREATE FUNCTION grow() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN "+add48MB+"; RETURN NULL; END$$;"+
			"CREATE TRIGGER grow AFTER DELETE ON t EXECUTE FUNCTION grow()")
		server.Call(t, http.MethodGet, "/v1/branches/"+child.ID+"/metrics", nil).Expect(t, http.StatusOK) // It has a sample now.
		harness.Psql(t, project.Main.DirectURL, add48MB+";"+add48MB)
		awaitQuotaState(t, server, project, "blocked")
		owner := harness.Connect(t, child.DirectURL)
		if _, err := owner.Exec(t.Context(), "DELETE FROM t; DELETE FROM t"); harness.SQLState(err) != "53100" {
			expectEnded(t, owner, "53100")
		}
		expectLogin(t, "the owner role", child.DirectURL, "53100")
		runSQL(t, server, child, "owner", "DELETE FROM t").Expect(t, http.StatusConflict)
		expectWritable(t, server, project.Main)

		server.Call(t, http.MethodPost, "/v1/branches/"+child.ID+"/reset", nil).Expect(t, http.StatusOK)
		harness.Psql(t, child.DirectURL, "TABLE t")
	})
}
