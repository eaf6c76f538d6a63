package e2e

import (
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"

	"axiomdb/e2e/harness"
)

func TestADedicatedChildsPasswordsReachNothingOfMain(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	harness.OnLayouts(t, func(t *testing.T, layout harness.Layout) {
		project := server.CreateProject(t, layout.With(harness.JSON{"sleep_after": "1s"}))
		scratch := project.Main.Database + "_needle"
		harness.Psql(t, project.Main.DirectURL, "CREATE DATABASE "+scratch)
		harness.Psql(t, withDatabase(t, project.Main.DirectURL, scratch), "CREATE TABLE secrets ()")
		if layout == harness.AllDedicated { // A server that stops writes its statements into its folder.
			server.AwaitServerState(t, project.Main, "sleeping")
		}
		child := server.CopyBranch(t, project, harness.JSON{"slug": "child", "copy": "data"})

		for _, urls := range [][2]string{
			{project.Main.DirectURL, child.DirectURL}, {project.Main.DatabaseURL, child.DatabaseURL}, {project.Main.ReadonlyURL, child.ReadonlyURL},
		} {
			main, preview := harness.Connect(t, urls[0]), harness.Connect(t, urls[1])
			harness.Exec(t, main, "BEGIN")
			pid := harness.Value[int](t, main, "SELECT pg_backend_pid() AS needle")
			if seen := harness.Value[int](t, preview, "SELECT count(*) FROM pg_stat_activity WHERE pid = $1 OR datname = $2", pid, project.Main.Database); seen > 0 {
				t.Errorf("the child sees %d sessions of main", seen)
			}
			if harness.Value[bool](t, preview, "SELECT pg_terminate_backend($1)", pid) {
				t.Error("the child ended a session of main")
			}
			harness.Exec(t, main, "COMMIT")

			harness.Exec(t, preview, "BEGIN READ WRITE; ALTER ROLE CURRENT_USER SET timezone = 'Asia/Tokyo'; COMMIT")
			// Other startup parameters need a new backend.
			const inTokyo, fresh = "SELECT current_setting('timezone') = 'Asia/Tokyo'", "options=-c lock_timeout=1000"
			expectAnswer(t, harness.WithParams(t, urls[0], fresh), inTokyo, "f")
			expectAnswer(t, harness.WithParams(t, urls[1], fresh), inTokyo, "t")
		}

		owner := harness.Connect(t, child.DirectURL)
		if texts := harness.Value[[]string](t, owner, "SELECT ARRAY(SELECT query FROM pg_stat_statements WHERE strpos(query, $1) > 0)", "needle"); len(texts) > 0 {
			t.Errorf("the child reads main's statements %q", texts)
		}
		for _, template := range []string{scratch, project.Main.Database} {
			if _, err := owner.Exec(t.Context(), "CREATE DATABASE stolen TEMPLATE "+template); harness.SQLState(err) != "3D000" {
				t.Errorf("a copy of %s gives %v", template, err)
			}
		}
	}, harness.AllDedicated, harness.SharedMain)
}

func TestTroubleOfOneServerTouchesNoOther(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	project := projectWithNote(t, server, "kept")
	victim := server.CopyBranch(t, project, harness.JSON{"slug": "victim", "copy": "data"})
	sibling := server.CopyBranch(t, project, harness.JSON{"slug": "sibling", "copy": "data"})
	bystanders := []*pgx.Conn{harness.Connect(t, project.Main.DirectURL), harness.Connect(t, sibling.DirectURL), server.Catalog(t)}
	expectOthersWell := func() {
		t.Helper()
		for _, conn := range bystanders {
			harness.Exec(t, conn, "SELECT count(pg_advisory_xact_lock(-g)) FROM generate_series(1, 100) g")
		}
		server.Call(t, http.MethodGet, "/readyz", nil).Expect(t, http.StatusOK)
	}

	for _, target := range []string{"backend", "postmaster"} {
		writeNote(t, victim, target)
		client := harness.Connect(t, victim.DirectURL)
		pid := harness.Value[int](t, client, "SELECT pg_backend_pid()")
		if target == "postmaster" {
			pid = harness.PostmasterIn(t, server.ServerDir(t, victim))
		}
		if err := syscall.Kill(pid, syscall.SIGKILL); err != nil {
			t.Fatal(err)
		}
		harness.Eventually(t, func() error {
			if client.Ping(t.Context()) == nil {
				return errors.New("a session has outlived the crash")
			}
			note, err := harness.TryPsql(harness.Tools(t), victim.DatabaseURL, readNote)
			if err == nil && note != target {
				t.Fatalf("after the %s's death the branch holds %q", target, note)
			}
			return err
		})
		expectOthersWell()
	}

	// Also a postmaster that has replaced a dead one yields.
	harness.Eventually(t, func() error {
		for _, child := range []harness.Branch{victim, sibling} {
			if its, mains := niceness(t, server, child), niceness(t, server, project.Main); its <= mains {
				return fmt.Errorf("a backend of %s has the niceness %d, and one of main %d", child.Slug, its, mains)
			}
		}
		return nil
	})

	// A backend that answers no signal holds up no reset.
	stuck := harness.Value[int](t, harness.Connect(t, victim.DirectURL), "SELECT pg_backend_pid()")
	if err := syscall.Kill(stuck, syscall.SIGSTOP); err != nil {
		t.Fatal(err)
	}
	server.Call(t, http.MethodPost, "/v1/branches/"+victim.ID+"/reset", harness.JSON{}).Expect(t, http.StatusOK)
	expectOthersWell()

	hoarder := harness.Connect(t, victim.DirectURL)
	if _, err := hoarder.Exec(t.Context(), hoardLocks); harness.SQLState(err) != "53200" {
		t.Fatalf("a million locks give %v", err)
	}
	expectOthersWell()
	_ = hoarder.Close(t.Context())
	harness.Eventually(t, func() error {
		_, err := harness.TryPsql(harness.Tools(t), victim.DirectURL, "CREATE TABLE more ()")
		return err
	})
}

func niceness(t *testing.T, server *harness.Server, branch harness.Branch) int {
	t.Helper()
	conn := server.SuperuserOn(t, branch)
	defer conn.Close(t.Context())
	output, err := harness.Run("ps", "-o", "nice=", "-p", fmt.Sprint(conn.PgConn().PID()))
	value, unreadable := strconv.Atoi(output)
	if err := errors.Join(err, unreadable); err != nil {
		t.Fatal(err)
	}
	return value
}
