-- name: InsertBackup :one
INSERT INTO backups (id, project_id, branch_id, branch_slug, kind, restore_job_id, created_by, expires_at)
VALUES ($1, $2, $3, $4, $5, $6, $7, $8)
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
