package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"axiomdb/e2e/harness"
)

func TestAChildsDirectConnectionsDoNotHoldUpMainsMigrations(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	project := server.CreateProject(t, harness.AllShared.With(nil))
	child := server.CreateBranch(t, project, "child")
	for range 20 {
		harness.Connect(t, child.DirectURL)
	}
	expectLogin(t, "one more on the child", child.DirectURL, "53300")
	harness.Psql(t, project.Main.DirectURL, "CREATE TABLE t (n int)")
}

func TestAChildCannotMakeMainLoseCommits(t *testing.T) {
	t.Parallel()
	// The WAL writer would otherwise often hide the loss.
	server := harness.Start(t, "--pg-option", "wal_writer_delay=10s")
	project := server.CreateProject(t, harness.AllShared.With(nil))
	harness.Psql(t, project.Main.DirectURL, "CREATE TABLE t (n int)")
	harness.Psql(t, server.CreateBranch(t, project, "child").DatabaseURL, "ALTER ROLE CURRENT_USER SET synchronous_commit = off")

	application := harness.Connect(t, project.Main.DatabaseURL)
	for range 300 {
		harness.Exec(t, application, addRow)
	}
	server.KillPostgres(t)
	var kept string
	harness.Eventually(t, func() (err error) {
		if application.Ping(t.Context()) == nil {
			return fmt.Errorf("backend %d has outlived the crash", application.PgConn().PID())
		}
		kept, err = harness.TryPsql(harness.Tools(t), project.Main.DirectURL, "SELECT count(*) FROM t")
		return err
	})
	if kept != "300" {
		t.Errorf("main kept %s of 300 commits", kept)
	}
}

func TestSettingsStoredByAChildDoNotWeakenOrStopMain(t *testing.T) {
	t.Parallel()
	server := harness.Start(t, "--pg-option", "synchronous_commit=remote_apply")
	project := server.CreateProject(t, harness.AllShared.With(nil))
	main := project.Main
	child := harness.Connect(t, server.CreateBranch(t, project, "child").DirectURL)
	for _, setting := range []string{
		"synchronous_commit = off", "default_transaction_read_only = on", "role = " + project.AppKey + "_dev_ro", "local_preload_libraries = missing",
		"default_table_access_method = missing", "idle_session_timeout = 1", "tcp_user_timeout = 1", "exit_on_error = on", "timezone = 'Asia/Tokyo'",
	} {
		harness.Exec(t, child, "ALTER ROLE CURRENT_USER SET "+setting)
		harness.Exec(t, child, "ALTER ROLE CURRENT_USER IN DATABASE "+main.Database+" SET "+setting)
	}
	if _, err := child.Exec(t.Context(), "ALTER ROLE CURRENT_USER CONNECTION LIMIT 0"); harness.SQLState(err) != "42501" {
		t.Errorf("a limit on the role's connections gives %v", err)
	}

	const show = `SELECT concat_ws(' ', current_setting('synchronous_commit'), current_setting('idle_session_timeout'),
		current_setting('exit_on_error'), current_setting('timezone'))`
	const migrate = "CREATE TABLE t (n int); DROP TABLE t"
	pooledURL := strings.Replace(main.DirectURL, server.DirectAddr, server.PooledAddr, 1)
	expect := func(url, durability string) {
		t.Helper()
		conn := harness.Connect(t, harness.WithParams(t, url, "default_query_exec_mode=exec"))
		defer conn.Close(t.Context())
		for _, sql := range []string{migrate, "RESET ALL", "DISCARD ALL", migrate} {
			harness.Exec(t, conn, sql)
			if got := harness.Value[string](t, conn, show); got != durability+" 0 off Asia/Tokyo" {
				t.Errorf("after %s: got %s, want synchronous_commit %s", sql, got, durability)
			}
		}
		harness.Exec(t, conn, "SET synchronous_commit = remote_write")
		if got := harness.Value[string](t, conn, "SHOW synchronous_commit"); got != "remote_write" {
			t.Errorf("a session's own choice became %s", got)
		}
	}
	expectEverywhere := func(durability string) {
		t.Helper()
		expect(main.DirectURL, durability)
		expect(pooledURL, durability)
		body := runSQL(t, server, main, "owner", "RESET ALL;"+migrate+";"+show).Expect(t, http.StatusOK).Body
		if !strings.Contains(string(body), `"`+durability+` 0 off Asia/Tokyo"`) {
			t.Errorf("the query route gives %s, want synchronous_commit %s", body, durability)
		}
	}
	expectEverywhere("remote_apply")
	server.Call(t, http.MethodPatch, "/v1/projects/"+project.ID, harness.JSON{"pool_mode": "transaction"}).Expect(t, http.StatusOK)
	expect(pooledURL, "remote_apply")
	expect(harness.WithParams(t, pooledURL, "synchronous_commit=local"), "local")
	expect(harness.WithParams(t, main.DirectURL, "options=-c synchronous_commit=local"), "local")

	for _, step := range []struct {
		value any
		want  string
	}{{"off", "off"}, {nil, "remote_apply"}} {
		server.Call(t, http.MethodPatch, "/v1/branches/"+main.ID, harness.JSON{"pg_settings": harness.JSON{"synchronous_commit": step.value}}).Expect(t, http.StatusOK)
		expectEverywhere(step.want)
	}
}
