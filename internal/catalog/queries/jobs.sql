-- name: InsertJob :one
INSERT INTO jobs (id, kind, project_id, branch_id, created_by, actor_email, actor_ip, args, backup_id)
VALUES (@id, @kind, @project_id, @branch_id, @created_by, @actor_email, @actor_ip, @args::jsonb, @args::jsonb ->> 'backup_id')
RETURNING *;

-- name: GetJob :one
SELECT * FROM jobs WHERE id = $1;

-- name: IsJobNext :one
-- The jobs of one branch, or of one project itself, run in the order they were made. So do a copy and
-- a change to its source, and a backup's use and its deletion. A project's deletion follows all that came before it.
-- A copy whose host is silent does not hold up a shared main, which a host for previews must never stop.
SELECT EXISTS (
    SELECT 1 FROM jobs job
    WHERE job.id = $1 AND job.finished_at IS NULL AND NOT EXISTS (
        SELECT 1 FROM jobs earlier
        WHERE earlier.project_id = job.project_id AND earlier.seq < job.seq AND earlier.finished_at IS NULL
          AND (earlier.branch_id IS NOT DISTINCT FROM job.branch_id
               OR job.kind = 'delete_project'
               OR job.kind = 'delete_backup' AND earlier.backup_id = job.backup_id
               OR earlier.args ->> 'source_branch_id' = job.branch_id AND job.kind NOT IN ('sample_branch', 'create_backup')
                  AND NOT EXISTS (SELECT FROM branches b JOIN servers s ON s.id = b.server_id JOIN hosts h ON h.id = s.host_id
                                  JOIN branches main ON main.id = job.branch_id AND main.protected AND main.hosting = 'shared'
                                  WHERE b.id = earlier.branch_id AND h.checked_at < now() - interval '30 seconds')
               OR job.args ->> 'source_branch_id' = earlier.branch_id AND earlier.kind NOT IN ('sample_branch', 'create_backup'))));

-- name: StartJob :one
UPDATE jobs SET status = 'running', attempts = attempts + 1, started_at = coalesce(started_at, clock_timestamp())
WHERE id = $1
RETURNING *;

-- name: PostponeJob :exec
-- Of the setbacks within one sweep's time, only the first counts.
UPDATE jobs SET status = 'pending',
    setbacks = setbacks + (@is_setback::boolean AND (setback_at > now() - interval '1.8 seconds') IS NOT TRUE)::integer,
    setback_at = CASE WHEN setback_at > now() - interval '1.8 seconds' OR NOT @is_setback::boolean THEN setback_at ELSE now() END
WHERE id = @id;

-- name: CompleteJob :exec
UPDATE jobs SET status = 'succeeded', finished_at = clock_timestamp() WHERE id = $1;

-- name: FailJob :exec
UPDATE jobs SET status = 'failed', error_code = @error_code::text, failure = @failure::text, finished_at = clock_timestamp()
WHERE id = @id;

-- name: ListUnfinishedJobs :many
SELECT id FROM jobs WHERE finished_at IS NULL ORDER BY seq;

-- name: ListProjectsWithJobs :many
SELECT DISTINCT project_id FROM jobs WHERE finished_at IS NULL;

-- name: NotifyWaitingJobs :exec
SELECT pg_notify('axiomdb_queue', id) FROM jobs WHERE project_id = $1 AND finished_at IS NULL AND attempts = 0 ORDER BY seq;

-- name: GetBranchOfJob :one
-- For a job on a whole project, that is main.
SELECT b.* FROM jobs j JOIN branches b ON b.project_id = j.project_id AND coalesce(b.id = j.branch_id, b.protected) WHERE j.id = $1;

-- name: PruneJobs :exec
DELETE FROM jobs WHERE finished_at < now() - make_interval(days => @days::integer);

-- name: ListUnfinishedJobsOfBranch :many
SELECT * FROM jobs WHERE branch_id = @branch_id::text AND finished_at IS NULL ORDER BY seq;

-- name: HoldAttempt :one
-- Finds no row once another worker has taken the job. Until the commit, none can.
SELECT * FROM jobs WHERE id = @id AND attempts = @attempts FOR NO KEY UPDATE;

-- name: SaveProgress :exec
UPDATE jobs SET progress = @progress WHERE id = @id;

-- name: EndProgress :exec
UPDATE jobs SET progress = NULL, warnings = warnings || @warnings::text[] WHERE id = @id;

-- name: SetJobWarnings :exec
UPDATE jobs SET warnings = coalesce(@warnings::text[], '{}') WHERE id = @id;

-- name: GetDeletionsOverJob :one
SELECT (p.status = 'deleting')::boolean AS project, coalesce(b.condemned, false)::boolean AS branch
FROM jobs j JOIN projects p ON p.id = j.project_id LEFT JOIN branches b ON b.id = j.branch_id
WHERE j.id = $1;
