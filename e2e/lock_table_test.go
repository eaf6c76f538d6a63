package e2e

import (
	"errors"
	"fmt"
	"net/http"
	"testing"

	"axiomdb/e2e/harness"
)

const hoardLocks = "SELECT count(pg_advisory_lock(g)) FROM generate_series(1, 1000000) g"

func awaitReadiness(t *testing.T, server *harness.Server, status int) {
	t.Helper()
	harness.Eventually(t, func() error {
		response, err := server.Do(harness.Request{Method: http.MethodGet, Path: "/readyz"})
		if err == nil && response.Status != status {
			err = fmt.Errorf("/readyz answers %d", response.Status)
		}
		return err
	})
}

func TestClientThatFillsTheLockTableIsEnded(t *testing.T) {
	t.Parallel()
	server := harness.Start(t)
	greedy, other := server.CreateProject(t, harness.AllShared.With(nil)), projectWithNoteIn(t, server, harness.AllShared, "kept")
	dedicated := server.CreateProject(t, harness.JSON{"env": "prod"})
	bystander := harness.Connect(t, other.Main.DirectURL)

	for _, project := range []harness.Project{greedy, dedicated} {
		hoarder := harness.Connect(t, project.Main.ReadonlyURL)
		if _, err := hoarder.Exec(t.Context(), hoardLocks); err == nil {
			t.Fatal("the lock table has room for a million locks")
		}
		harness.Eventually(t, func() error {
			if hoarder.Ping(t.Context()) == nil {
				return errors.New("the client is still connected")
			}
			return nil
		})
		if record := server.WaitForRecord(t, "ended a session that filled the lock table"); record.Text("project_id") != project.ID {
			t.Errorf("the log blames %v", record)
		}
	}
	awaitReadiness(t, server, http.StatusOK)
	expectAnswer(t, other.Main.DatabaseURL, readNote, "kept")
	harness.Exec(t, bystander, "CREATE TABLE more ()")
	server.CreateBranch(t, other, "after")

	// An operator's own session is never ended, so the table stays full.
	operator := server.Superuser(t, "postgres")
	if _, err := operator.Exec(t.Context(), hoardLocks); harness.SQLState(err) != "53200" {
		t.Fatal(err)
	}
	awaitReadiness(t, server, http.StatusServiceUnavailable)
	harness.Exec(t, operator, "SELECT pg_advisory_unlock_all()")
	awaitReadiness(t, server, http.StatusOK)
}
