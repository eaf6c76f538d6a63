package harness

import (
	"net/http"
	"path/filepath"
	"testing"

	"github.com/jackc/pgx/v5"

	"axiomdb/internal/store"
)

// Backup is a backup as the API shows it.
type Backup struct {
	ID      string `json:"id"`
	Kind    string `json:"kind"`
	Status  string `json:"status"`
	SHA256  string `json:"sha256"`
	Failure string `json:"failure"`

	Warnings     []string `json:"warnings"`
	VerifiedAt   string   `json:"verified_at"`
	Verification string   `json:"verification"`
}

// UseBucket sends the backups of later starts to a bucket.
func (s *Server) UseBucket(bucket store.Bucket) {
	s.Env["AXIOMDB_BACKUP_S3_URL"], s.Env["AXIOMDB_BACKUP_S3_REGION"] = bucket.URL, bucket.Region
	s.Env["AXIOMDB_BACKUP_S3_ACCESS_KEY"], s.Env["AXIOMDB_BACKUP_S3_SECRET_KEY"] = bucket.AccessKey, bucket.SecretKey
	if bucket.SecretKey != "" {
		s.keys = append(s.keys, bucket.SecretKey)
	}
}

// RestoreAsBranch makes a branch from a backup.
func (s *Server) RestoreAsBranch(t testing.TB, backupID, slug string) Branch {
	t.Helper()
	return s.newBranch(t, "/v1/backups/"+backupID+"/restore", JSON{"slug": slug})
}

// CreateBackup backs a branch up.
func (s *Server) CreateBackup(t testing.TB, branch Branch) (backup Backup) {
	t.Helper()
	s.Call(t, http.MethodPost, "/v1/branches/"+branch.ID+"/backups", nil).Expect(t, http.StatusCreated).Decode(t, &backup)
	return backup
}

// StartRestore starts a restore in place, and returns the job's id.
func (s *Server) StartRestore(t testing.TB, backupID string, branch Branch) string {
	t.Helper()
	return s.StartJob(t, http.MethodPost, "/v1/backups/"+backupID+"/restore", JSON{"branch_id": branch.ID, "confirm": branch.Slug})
}

// Backups lists a project's backups, newest first. filter is a query string.
func (s *Server) Backups(t testing.TB, project Project, filter string) []Backup {
	t.Helper()
	var page struct {
		Data []Backup `json:"data"`
	}
	s.Call(t, http.MethodGet, "/v1/projects/"+project.ID+"/backups?"+filter, nil).Expect(t, http.StatusOK).Decode(t, &page)
	return page.Data
}

// OpenDownload downloads a backup, has pg_restore load it into a database that is no branch, and connects to that.
func (s *Server) OpenDownload(t testing.TB, backupID string) *pgx.Conn {
	t.Helper()
	archive := filepath.Join(t.TempDir(), "archive")
	WriteFile(t, archive, s.Call(t, http.MethodGet, "/v1/backups/"+backupID+"/download", nil).Expect(t, http.StatusOK).Body)
	Psql(t, s.SuperuserURL(t, "postgres"), "CREATE DATABASE "+backupID+" TEMPLATE template0")
	if output, err := Run(Tools(t).Path("pg_restore"), "--exit-on-error", "--no-owner", "--no-acl", "--dbname", s.SuperuserURL(t, backupID), archive); err != nil {
		t.Fatalf("pg_restore: %v\n%s", err, output)
	}
	return s.Superuser(t, backupID)
}
