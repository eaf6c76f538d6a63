package console

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	cdpbrowser "github.com/chromedp/cdproto/browser"
	"github.com/chromedp/chromedp"

	"axiomdb/e2e/harness"
)

// saveDownloads returns the folder that the tab's downloads go to.
func (b *tab) saveDownloads() string {
	b.t.Helper()
	folder := b.t.TempDir()
	if _, err := chromedp.CallBrowser(b.ctx, cdpbrowser.SetDownloadBehavior, cdpbrowser.SetDownloadBehaviorParams{
		Behavior: cdpbrowser.SetDownloadBehaviorBehaviorAllow, BrowserContextID: chromedp.FromContext(b.ctx).BrowserContextID, DownloadPath: folder,
	}); err != nil {
		b.t.Fatal(err)
	}
	return folder
}

func TestABackupIsTakenDownloadedRestoredAndDeleted(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	project, b := newShop(t, server)
	page := "projects/" + project.ID + "/backups"
	b.open(page)
	b.click("Back up now")
	b.choose("Keep it", "30 days")
	b.click("Back up")
	b.see("Backed up main.", "available", "in 30 days")
	b.checkLayout("backups")
	id := server.Backups(t, project, "kind=manual")[0].ID
	act := func(name string) {
		b.click("Actions for " + id)
		b.click(name)
	}

	folder := b.saveDownloads()
	act("Download")
	archive := server.Call(t, http.MethodGet, "/v1/backups/"+id+"/download", nil).Expect(t, http.StatusOK).Body
	harness.Eventually(t, func() error {
		saved, _ := filepath.Glob(filepath.Join(folder, "*.dump"))
		if len(saved) == 1 {
			if content, _ := os.ReadFile(saved[0]); bytes.Equal(content, archive) {
				return nil
			}
		}
		return fmt.Errorf("the archive is not among %v", saved)
	})

	harness.Psql(t, project.Main.DirectURL, "DELETE FROM orders")
	act("Restore in place")
	b.fill("Type", "other")
	b.click("Overwrite branch")
	b.waitUntil(`document.querySelector("[name=confirm][aria-invalid]")`)
	b.checkLayout("backup-restore")
	b.fill("Type", "main")
	b.click("Overwrite branch")
	b.see("Restored main.", "before restore")
	b.wantRows(project.Main.DirectURL, "SELECT count(*) FROM orders", "5")

	act("Restore as a new branch")
	b.fill("Name", "yesterday")
	b.click("Restore")
	b.see("Restored as yesterday.")
	b.click("Tables")
	b.see("customers")

	viewer := viewerTab(t, server, project)
	viewer.open(page)
	viewer.click("Actions for " + id)
	viewer.see("Details")
	viewer.seeNo("Download")
	viewer.click("Details")
	viewer.see(fmt.Sprintf("%x", sha256.Sum256(archive)))
	viewer.checkLayout("backup-details")

	b.open(page)
	act("Delete")
	b.fill("Type", "main")
	b.click("Delete backup")
	b.see("Deleted the backup.")
	if left := server.Backups(t, project, "kind=manual"); len(left) > 0 {
		t.Errorf("still there: %v", left)
	}
}

func TestTheBackupOfADeletedBranchIsNotAimedAtMain(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	project := server.CreateProject(t, nil)
	branch := server.CreateBranch(t, project, "gone")
	var backup struct{ ID string }
	server.Call(t, http.MethodPost, "/v1/branches/"+branch.ID+"/backups", nil).Expect(t, http.StatusCreated).Decode(t, &backup)
	server.Call(t, http.MethodDelete, "/v1/branches/"+branch.ID, nil).Expect(t, http.StatusOK)
	b := signedIn(t, server, server.Token(t))

	b.open("projects/" + project.ID + "/backups")
	b.click("Actions for " + backup.ID)
	b.click("Restore in place")
	b.fill("Type", "main")
	if evaluate[bool](b, `document.querySelector("dialog form").checkValidity()`) {
		t.Error("the form can be sent before a branch is chosen")
	}
	b.choose("Branch to overwrite", "main")
	b.waitUntil(`document.querySelector("dialog form").checkValidity()`)
}
