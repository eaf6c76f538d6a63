package recovery

import (
	"bufio"
	"bytes"
	"errors"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"axiomdb/e2e/harness"
	"axiomdb/internal/secrets"
)

func TestRestoreAfterTheDataFolderIsLost(t *testing.T) {
	t.Parallel()
	server := harness.Start(t)
	shop, blog := newProject(t, server, "shop", "early"), newProjectIn(t, server, harness.SharedMain, "blog", "kept")
	bare, draft := server.CreateBranch(t, shop, "bare"), server.CreateBranch(t, blog, "draft")
	writeNote(t, draft, "dedicated")
	server.CreateBackup(t, draft)
	harness.Psql(t, shop.Main.DirectURL, "CREATE PUBLICATION feed FOR TABLE notes")
	server.CreateBackup(t, shop.Main)
	blogBackup := server.CreateBackup(t, blog.Main)
	harness.Exec(t, server.Catalog(t), "UPDATE branches SET expires_at = now() + interval '1 hour' WHERE id = $1", bare.ID)
	const ports = "{\n  \"pooled\": 6440\n}\n"
	harness.WriteFile(t, server.Path("ports.json"), []byte(ports))
	expectWords(t, succeeds(t, server, "backup"), "would come back empty (--branches backs all up): shop/dev/bare")

	// The catalog's backup, which the restore will name, knows none of these.
	writeNote(t, shop.Main, "late")
	late := server.CreateBackup(t, shop.Main)
	young := server.CreateBackup(t, server.CopyBranch(t, shop, harness.JSON{"slug": "young", "copy": "data"}))
	stranger := server.CreateBackup(t, newProject(t, server, "stranger", "new").Main)

	token, authority := server.Token(t), harness.ReadFile(t, server.Path("ca.crt"))
	expectWords(t, fails(t, server, "restore", "--take-over"), "in use")
	saved := loseDataFolder(t, server)
	backups := filepath.Join(saved, "backups")
	server.Env["AXIOMDB_BACKUP_DIR"] = backups
	restore := []string{"restore", "--take-over", "--master-key-file", filepath.Join(saved, "master.key")}
	checkRefusals(t, server, restore, newestBackup(t, backups))
	expectWords(t, fails(t, server, append(restore, "--replace-host", "mistyped", newestBackup(t, backups))...), "has no host")
	expectWords(t, fails(t, server, restore...), "name that backup")
	restore = append(restore, newestBackup(t, backups))

	blogArchive := onlyFile(t, backups, "*"+blogBackup.ID+".dump")
	must(t, os.Rename(blogArchive, filepath.Join(saved, "aside")))
	expectWords(t, killMidway(t, server, restore, blogArchive, "shop/dev/main: "), late.ID, young.ID, stranger.ID, "24 hours: 1")
	expectWords(t, fails(t, server, "restore", "--rehearse", restore[2], restore[3], restore[4]), "a restore with --take-over has been begun")
	expectWords(t, fails(t, server, "serve"), "restore is not finished")
	expectWords(t, fails(t, server, restore...), "blog/dev/main: FAILED", "missing", "--allow-loss")
	must(t, os.Rename(filepath.Join(saved, "aside"), blogArchive))
	expectWords(t, succeeds(t, server, restore...), "blog/dev/main: from backup "+blogBackup.ID, "EMPTY", "1 restored from backups, 0 empty, 3 found")
	expectWords(t, fails(t, server, restore...), "not empty")

	server.Start(t)
	for _, branch := range []harness.Branch{shop.Main, bare, draft} {
		server.AwaitServerState(t, branch, "sleeping")
	}
	expectNote(t, draft, "dedicated")
	expectNote(t, shop.Main, "late")
	expectNote(t, blog.Main, "kept")
	expectAnswer(t, shop.Main.DirectURL, "SELECT pubname FROM pg_publication", "feed")
	expectAnswer(t, bare.DirectURL, "SELECT to_regclass('notes') IS NULL", "t")
	if !bytes.Equal(harness.ReadFile(t, server.Path("ca.crt")), authority) || string(harness.ReadFile(t, server.Path("ports.json"))) != ports {
		t.Error("the authority or the remembered ports have changed")
	}
	expectWords(t, get(t, server, token, "/v1/branches/"+bare.ID), "its database was lost", "EMPTY")
	expectWords(t, get(t, server, token, "/v1/audit"), "PLATFORM_RESTORED")
	expectWords(t, get(t, server, token, "/v1/projects/"+blog.ID+"/audit"), "PROJECT_CREATED", "BRANCH_REBUILT")
	get(t, server, shop.Main.Tokens["owner"], "/v1/branches/"+shop.Main.ID)

	// The platform goes on working.
	writeNote(t, shop.Main, "after")
	expectNote(t, server.RestoreAsBranch(t, young.ID, "young"), "late")
	server.Call(t, http.MethodPost, "/v1/branches/"+bare.ID+"/reset", harness.JSON{"copy": "data"}).Expect(t, http.StatusOK)
	expectNote(t, bare, "after")
	if _, err := server.Catalog(t).Exec(t.Context(), "DELETE FROM audit_events"); err == nil {
		t.Error("the restored audit trail can be changed")
	}
}

func checkRefusals(t *testing.T, server *harness.Server, restore []string, archive string) {
	t.Helper()
	otherKey := filepath.Join(t.TempDir(), "key")
	harness.WriteFile(t, otherKey, secrets.GenerateMasterKey())
	expectWords(t, fails(t, server, "restore", "--take-over"), "--master-key-file")
	expectWords(t, fails(t, server, "restore", "--take-over", "--master-key-file", otherKey), "another master key")
	expectWords(t, fails(t, server, "restore", "--take-over", "--master-key-file", otherKey, archive), "another master key")
	expectWords(t, fails(t, server, slices.Delete(slices.Clone(restore), 1, 2)...), "--take-over replaces", "--rehearse only reads")
	for phrase, more := range map[string][]string{
		"give either":    {"--rehearse"},
		"there is no":    {"--backup-dir", server.Path("mistyped")},
		"neither a file": {"catalog.mistyped"},
		"not a file":     {filepath.Dir(archive)},
		"has no cluster": {"--cluster", "east=same"},
		"name the host":  {"--even-if-running"},
		"not installed":  {"--postgres-version", "99"},
		"NAME=same":      {"--cluster", "end-of-password@host/postgres?sslmode=require"},
		"NAME=URL":       {"--cluster", "postgresql://admin:secret@host/postgres?sslmode=require"},
	} {
		expectWords(t, fails(t, server, slices.Concat(restore, more)...), phrase)
	}
	whole := harness.ReadFile(t, archive)
	harness.WriteFile(t, archive, whole[:len(whole)/2])
	expectWords(t, fails(t, server, restore...), "truncated")
	harness.WriteFile(t, archive, whole)
	if _, err := os.Stat(server.DataDir); !errors.Is(err, fs.ErrNotExist) {
		t.Fatalf("a refused restore has made the data folder: %v", err)
	}
	listing, err := harness.Run(harness.Tools(t).Path("pg_restore"), "--list", archive)
	must(t, err)
	expectWords(t, listing, "TABLE DATA public projects")
}

// killMidway keeps a restore from ending by a named pipe in place of an archive, and kills it once it has printed a line.
func killMidway(t *testing.T, server *harness.Server, restore []string, archive, linePrefix string) (printed string) {
	t.Helper()
	must(t, syscall.Mkfifo(archive, 0o600))
	cmd := harness.Command(t.Context(), "/", server.Settings(), harness.Binary(), restore...)
	stdout, err := cmd.StdoutPipe()
	must(t, err)
	cmd.Stderr = cmd.Stdout
	must(t, cmd.Start())
	for lines := bufio.NewScanner(stdout); !strings.Contains(printed, "\n"+linePrefix) && lines.Scan(); {
		printed += "\n" + lines.Text()
	}
	_ = cmd.Process.Kill() // If it has ended by itself, what it printed says why.
	_ = cmd.Wait()
	must(t, os.Remove(archive))
	t.Log(printed)
	return printed
}
