package e2e

import (
	"net/http"
	"testing"

	"axiomdb/e2e/harness"
)

func TestSettingsGoWithTheContent(t *testing.T) {
	t.Parallel()
	harness.OnLayouts(t, func(t *testing.T, layout harness.Layout) {
		server := harness.Shared(t)
		project := projectWithNoteIn(t, server, layout, "note")
		configure := func(branch harness.Branch, settings harness.JSON) {
			t.Helper()
			server.Call(t, http.MethodPatch, "/v1/branches/"+branch.ID, harness.JSON{"pg_settings": settings}).Expect(t, http.StatusOK)
		}
		expect := func(branch harness.Branch, zone, lockTimeout string) {
			t.Helper()
			var record struct {
				Settings map[string]string `json:"pg_settings"`
			}
			server.Call(t, http.MethodGet, "/v1/branches/"+branch.ID, nil).Expect(t, http.StatusOK).Decode(t, &record)
			if record.Settings["timezone"] != zone || record.Settings["lock_timeout"] != lockTimeout {
				t.Errorf("%s has the settings %v", branch.Slug, record.Settings)
			}
			for _, url := range []string{branch.DirectURL, branch.DatabaseURL} {
				expectAnswer(t, url, "SELECT current_setting('timezone'), nullif(current_setting('lock_timeout'), '0')", zone+"|"+lockTimeout)
			}
		}

		writeNote(t, project.Main, "this leaves an idle backend in the pool")
		configure(project.Main, harness.JSON{"timezone": "Asia/Tokyo"})
		expect(project.Main, "Asia/Tokyo", "")
		backup := server.CreateBackup(t, project.Main)
		child := server.CreateBranch(t, project, "schema")
		expect(child, "Asia/Tokyo", "")
		expect(server.CopyBranch(t, project, harness.JSON{"slug": "data", "copy": "data"}), "Asia/Tokyo", "")

		configure(child, harness.JSON{"lock_timeout": "7s"})
		configure(project.Main, harness.JSON{"timezone": "Europe/Oslo"})
		server.Call(t, http.MethodPost, "/v1/branches/"+child.ID+"/reset", nil).Expect(t, http.StatusOK)
		expect(child, "Europe/Oslo", "")

		configure(project.Main, harness.JSON{"lock_timeout": "9s"})
		server.AwaitJob(t, server.StartRestore(t, backup.ID, project.Main), "succeeded")
		expect(project.Main, "Asia/Tokyo", "")
		expect(server.RestoreAsBranch(t, server.Backups(t, project, "kind=before_restore")[0].ID, "before"), "Europe/Oslo", "9s")
		expectEvents(t, server, project, "BRANCH_UPDATED", 4)
	})
}

func TestListedExtensionGoesWithTheContent(t *testing.T) {
	t.Parallel()
	harness.OnLayouts(t, func(t *testing.T, layout harness.Layout) {
		server := harness.Shared(t)
		project := projectWithNoteIn(t, server, layout, "note")
		server.Call(t, http.MethodPatch, "/v1/projects/"+project.ID+"/policy", harness.JSON{"allowed_extensions": "moddatetime"}).Expect(t, http.StatusOK)
		if _, err := harness.TryPsql(harness.Tools(t), project.Main.DirectURL, "CREATE EXTENSION moddatetime"); err == nil {
			t.Fatal("the extension needs no superuser")
		}
		server.Call(t, http.MethodPost, "/v1/branches/"+project.Main.ID+"/extensions", harness.JSON{"name": "moddatetime"}).Expect(t, http.StatusCreated)
		harness.Psql(t, project.Main.DirectURL, `ALTER TABLE notes ADD changed_at timestamptz;
		CREATE TRIGGER stamp BEFORE UPDATE ON notes FOR EACH ROW EXECUTE FUNCTION moddatetime(changed_at)`)
		expectStamps := func(branch harness.Branch) {
			t.Helper()
			expectAnswer(t, branch.DatabaseURL, "INSERT INTO notes VALUES ('x'); UPDATE notes SET note = 'y' WHERE note = 'x' RETURNING changed_at = now()", "t")
		}

		backup := server.CreateBackup(t, project.Main)
		child := server.CreateBranch(t, project, "schema")
		expectStamps(child)
		expectStamps(server.RestoreAsBranch(t, backup.ID, "restored"))
		server.Call(t, http.MethodPost, "/v1/branches/"+child.ID+"/reset", harness.JSON{"copy": "data"}).Expect(t, http.StatusOK)
		expectStamps(child)
		server.AwaitJob(t, server.StartRestore(t, backup.ID, project.Main), "succeeded")
		expectStamps(project.Main)
	})
}
