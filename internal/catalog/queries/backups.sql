-- name: InsertBackup :one
INSERT INTO backups (id, project_id, branch_id, branch_slug, kind, restore_job_id, created_by, expires_at, holds)
VALUES ($1, $2, $3, $4, $5, $6, $7, $8, (SELECT CASE WHEN b.has_old_mappings THEN 'real' ELSE b.holds END FROM branches b WHERE b.id = $3))
RETURNING *;

-- name: GetBackup :one
SELECT * FROM backups WHERE id = $1;

-- name: GetBackupBeforeRestore :one
SELECT * FROM backups WHERE restore_job_id = @job_id::text ORDER BY seq DESC LIMIT 1;

-- name: GetUnfinishedJobOfBackup :one
-- The job that is making, restoring or deleting it.
SELECT * FROM jobs WHERE backup_id = @backup_id::text AND finished_at IS NULL ORDER BY seq LIMIT 1;

-- name: MarkBackupDeleting :one
UPDATE backups SET status = 'deleting', failure = NULL WHERE id = $1 RETURNING *;

-- name: ListBackups :many
SELECT * FROM backups
WHERE project_id = @project_id AND (@before::bigint = 0 OR seq < @before)
  AND (sqlc.narg(branch_id)::text IS NULL OR branch_id = sqlc.narg(branch_id))
  AND (sqlc.narg(kind)::text IS NULL OR kind = sqlc.narg(kind))
  AND (CASE WHEN status = 'available' AND num_nonnulls(failure, trial_failure) > 0 THEN 'damaged' ELSE status END = sqlc.narg(status)::text
       OR sqlc.narg(status) IS NULL AND status <> 'deleted')
ORDER BY seq DESC LIMIT @row_limit;

-- name: CountManualBackups :one
SELECT count(*) FROM backups WHERE project_id = $1 AND kind = 'manual' AND status IN ('creating', 'available');

-- name: GetFirstJobOfBackup :one
SELECT * FROM jobs WHERE backup_id = @backup_id::text ORDER BY seq LIMIT 1;
