//go:build linux

package cluster

import (
	"slices"
	"strings"
	"testing"

	"axiomdb/e2e/harness"
)

// restoreCatalog has pg_dump and pg_restore find the primary over verified TLS, as the second host of their URL. No server starts on the copy.
func (s *installation) restoreCatalog(t *testing.T) {
	url := func(database string) string {
		return s.ca.url(admin, database, s.patroni.standby.postgres, s.patroni.primary.postgres)
	}
	env := slices.Concat(s.workers[0].Settings(), []string{"AXIOMDB_DATA_DIR=" + t.TempDir(), "AXIOMDB_BACKUP_DIR=" + t.TempDir(), "AXIOMDB_PG_OPTION="})
	run := func(database string, succeeds bool, phrase string, args ...string) {
		t.Helper()
		output, err := harness.RunIn("/", append(env, "AXIOMDB_CATALOG_URL="+url(database)), harness.Binary(), args...)
		if (err == nil) != succeeds || !strings.Contains(output, phrase) || strings.Contains(output, "admin-secret") {
			t.Fatalf("axiomd %s: %v, want %q in:\n%s", args[0], err, phrase, output)
		}
	}
	run("axiomdb_catalog", true, "The catalog is backed up", "backup")
	harness.Exec(t, s.patroni.connect(t, s.patroni.primary), "CREATE DATABASE restored OWNER axiomdb")

	plain := "plain=postgresql://" + admin + "@" + s.plainAddress + "/postgres?sslrootcert="
	empty := t.TempDir() + "/empty.crt"
	harness.WriteFile(t, empty, nil)
	run("restored", false, "holds no PEM", "restore", "--take-over", "--cluster", plain+empty)
	run("restored", false, "unknown authority", "restore", "--take-over", "--cluster", plain+newAuthority(t).file)
	run("restored", true, "plain is skipped", "restore", "--take-over", "--cluster", "plain=skip")
	run("restored", true, "0 restored from backups, 0 empty", "restore", "--keep-catalog", "--cluster", plain+s.ca.file)
	if got := harness.Value[string](t, awaitLogin(t, url("restored")), "SELECT ca_certificate FROM clusters WHERE name = 'plain'"); got != string(s.ca.pem) {
		t.Errorf("the cluster's authority is %q", got)
	}
}
