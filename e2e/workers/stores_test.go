package workers

import (
	"testing"

	"axiomdb/e2e/harness"
)

func TestWorkersWithDifferentFoldersForBackupsRaiseAnAlert(t *testing.T) {
	t.Parallel()
	in := install(t, harness.StartSite(t))
	in.startWorker()
	in.startWorker()
	await(t, in.catalog, "workers WHERE store_id <> '' GROUP BY store_id HAVING count(*) = 2")
	expectCount(t, in.catalog, 0, "alerts WHERE kind = 'backup.failed'")

	own := t.TempDir()
	in.startWorker("--backup-dir", own)
	await(t, in.catalog, "alerts WHERE kind = 'backup.failed' AND strpos(message, $1) > 0 AND strpos(message, $2) > 0", own, in.Env["AXIOMDB_BACKUP_DIR"])
}
