-- A backup with a size was made, whatever has become of it since.

-- name: InsertBackupBeforeRestore :one
INSERT INTO backups (id, project_id, branch_id, branch_slug, kind, restore_job_id, pg_settings, holds, created_by, expires_at)
VALUES (@id, @project_id, @branch_id, @branch_slug, 'before_restore', @restore_job_id, @pg_settings, @holds, @created_by,
        clock_timestamp() + make_interval(days => @days::integer))
RETURNING *;

-- name: SetBackupLocation :exec
UPDATE backups SET store = @store::text, store_key = @store_key::text WHERE id = @id;

-- name: CompleteBackup :execrows
UPDATE backups
SET status = 'available', size_bytes = @size_bytes::bigint, sha256 = @sha256::text, database_bytes = @database_bytes, manifest = @manifest,
    pg_settings = @pg_settings, warnings = coalesce(@warnings::text[], '{}'), finished_at = clock_timestamp()
WHERE id = @id AND status = 'creating';

-- name: FailBackup :execrows
UPDATE backups
SET status = 'failed', failure = @failure::text, needs_cleanup = store IS NOT NULL, finished_at = clock_timestamp(),
    expires_at = coalesce(expires_at, clock_timestamp() + make_interval(days => @days::integer))
WHERE id = @id AND status = 'creating';

-- name: FailBackupDeletion :execrows
UPDATE backups SET failure = @failure::text, needs_cleanup = true WHERE id = @id AND status = 'deleting';

-- name: MarkBackupDamaged :execrows
-- It stays available, because the operator may put its archive back.
UPDATE backups SET failure = @failure::text, verified_at = NULL, verification = NULL WHERE id = @id AND status = 'available' AND failure IS NULL;

-- name: MarkBackupWhole :exec
-- A trial that found the damage has left its claim, which would put the next one off.
UPDATE backups SET failure = NULL, next_trial_at = CASE WHEN trial_failure IS NOT NULL THEN next_trial_at END
WHERE id = $1 AND status = 'available' AND failure IS NOT NULL;

-- name: SetBackupCleanup :exec
UPDATE backups SET needs_cleanup = @needs_cleanup WHERE id = @id;

-- name: MarkBackupDeleted :exec
UPDATE backups SET status = 'deleted', failure = NULL, trial_failure = NULL, manifest = NULL, deleted_at = clock_timestamp() WHERE id = $1 AND status = 'deleting';

-- name: MarkAllBackupsDeleting :many
UPDATE backups SET status = 'deleting' WHERE project_id = $1 AND status <> 'deleted'
RETURNING id, store, store_key, (size_bytes IS NOT NULL)::boolean AS made;

-- name: ListLeftoverBackups :many
-- In any order, so that one whose store hangs does not always come first.
SELECT id, store, store_key FROM backups WHERE needs_cleanup AND store = ANY (@stores::text[]) ORDER BY random() LIMIT 100;

-- name: ListBackupSchedules :many
-- How long ago, in seconds, each main had its last scheduled backup or else was created, and its failures since.
-- A backup whose archive was found damaged counts as a failure.
-- A main that has slept since a good one in the present store needs no other. The margin is for a host whose clock is behind.
WITH mains AS MATERIALIZED (
    SELECT b.id, b.project_id, b.created_at,
           (SELECT k.created_at FROM backups k
            WHERE k.branch_id = b.id AND k.kind = 'scheduled' AND k.size_bytes IS NOT NULL AND (k.status <> 'available' OR k.failure IS NULL)
            ORDER BY k.seq DESC LIMIT 1) AS made_at
    FROM branches b JOIN projects p ON p.id = b.project_id
    WHERE b.protected AND b.status = 'active' AND p.status IN ('active', 'updating')
      AND b.server_id NOT IN (SELECT cluster_id FROM cluster_health WHERE error <> '')
      AND (b.hosting = 'shared' OR p.host_id IN (SELECT id FROM hosts WHERE checked_at > now() - interval '30 seconds'))
      AND NOT (b.server_state = 'sleeping' AND EXISTS (
          SELECT FROM backups k
          WHERE k.branch_id = b.id AND k.kind = 'scheduled' AND k.status = 'available' AND num_nonnulls(k.failure, k.trial_failure) = 0
            AND k.store = @store::text AND k.created_at > b.used_at + interval '5 minutes')))
SELECT m.id, m.project_id, (m.made_at IS NULL)::boolean AS is_first, extract(epoch FROM now() - coalesce(m.made_at, m.created_at))::float8 AS since_made,
       count(tried.id) AS failures, coalesce(extract(epoch FROM now() - max(tried.finished_at)), 0)::float8 AS since_failure
FROM mains m
LEFT JOIN backups tried ON tried.branch_id = m.id AND tried.kind = 'scheduled' AND tried.created_at > coalesce(m.made_at, '-infinity')
WHERE coalesce(m.made_at, m.created_at) <= now() - make_interval(secs => @shortest_interval)
GROUP BY m.id, m.project_id, m.made_at, m.created_at
HAVING bool_or(tried.status = 'creating') IS NOT TRUE
ORDER BY greatest(m.created_at, m.made_at, max(tried.finished_at));

-- name: CountScheduledBackupsUnderWay :one
-- One that has long been waiting behind its branch's other jobs, or whose cluster or host is down, holds up no other project's.
SELECT count(*) FROM jobs j JOIN backups k ON k.id = j.backup_id JOIN branches b ON b.id = j.branch_id
WHERE j.finished_at IS NULL AND j.kind = 'create_backup' AND k.kind = 'scheduled'
  AND (j.status = 'running' OR j.created_at > now() - interval '1 minute')
  AND b.server_id NOT IN (SELECT cluster_id FROM cluster_health WHERE error <> '')
  AND NOT EXISTS (SELECT FROM servers s JOIN hosts h ON h.id = s.host_id WHERE s.id = b.server_id AND h.checked_at <= now() - interval '30 seconds');

-- name: GetExpiryInDays :one
SELECT (clock_timestamp() + make_interval(days => @days::integer))::timestamptz;

-- name: ListExpiredBackups :many
-- A branch keeps its newest good backup. One of content that a restore has replaced does not stand in for any other.
-- A successor has passed its trial, or has waited an hour for one, unless the expired backup has failed its own.
SELECT k.id, k.project_id, successor.id AS successor_id FROM backups k
LEFT JOIN backups successor ON k.status = 'available' AND successor.id = (
    SELECT newer.id FROM backups newer
    WHERE newer.branch_id = k.branch_id AND newer.seq > k.seq AND newer.status = 'available' AND newer.failure IS NULL
      AND (newer.kind <> 'before_restore' OR k.kind = 'before_restore')
      AND (k.trial_failure IS NOT NULL
           OR newer.trial_failure IS NULL AND (newer.verified_at IS NOT NULL OR newer.finished_at <= now() - interval '1 hour'))
    ORDER BY newer.seq DESC LIMIT 1)
WHERE k.status IN ('available', 'failed') AND k.expires_at <= now() AND (sqlc.narg(id)::text IS NULL OR k.id = sqlc.narg(id))
  AND NOT EXISTS (SELECT FROM jobs j WHERE j.backup_id = k.id AND j.finished_at IS NULL)
  AND EXISTS (SELECT FROM projects p WHERE p.id = k.project_id AND p.status IN ('active', 'updating'))
  AND (k.status = 'failed'
       OR NOT EXISTS (SELECT FROM branches b WHERE b.id = k.branch_id AND b.status <> 'deleted')
       OR successor.id IS NOT NULL)
ORDER BY k.expires_at LIMIT 50;

-- name: GetBackupsOfRetired :one
-- The attempts to back up the database that a job retired.
SELECT count(*) AS attempts, coalesce(bool_or(size_bytes IS NOT NULL), false)::boolean AS made,
       coalesce(bool_or(status = 'creating'), false)::boolean AS under_way,
       coalesce(extract(epoch FROM now() - max(finished_at)), 0)::float8 AS since_failure
FROM backups WHERE restore_job_id = @job_id::text;
