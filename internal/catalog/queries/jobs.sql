-- name: InsertJob :one
INSERT INTO jobs (id, kind, project_id, branch_id, created_by, actor_email, actor_ip,
                  source_branch_id, copy, backup_id, extension, extension_schema, pg_settings, reserved_bytes)
VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14)
RETURNING *;

-- name: GetJob :one
SELECT * FROM jobs WHERE id = $1;

-- name: IsJobNext :one
-- The jobs of one branch, or of one project itself, run in the order they were made. So do a copy and
-- a change to its source, and a backup's use and its deletion. A project's deletion follows all that came before it.
SELECT EXISTS (
    SELECT 1 FROM jobs job
    WHERE job.id = $1 AND job.finished_at IS NULL AND NOT EXISTS (
        SELECT 1 FROM jobs earlier
        WHERE earlier.project_id = job.project_id AND earlier.seq < job.seq AND earlier.finished_at IS NULL
          AND (earlier.branch_id IS NOT DISTINCT FROM job.branch_id
               OR job.kind = 'delete_project'
               OR job.kind = 'delete_backup' AND earlier.backup_id = job.backup_id
               OR earlier.source_branch_id = job.branch_id AND job.kind NOT IN ('sample_branch', 'create_backup')
               OR job.source_branch_id = earlier.branch_id AND earlier.kind NOT IN ('sample_branch', 'create_backup'))));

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

-- name: ListWaitingJobs :many
SELECT id FROM jobs WHERE project_id = $1 AND finished_at IS NULL AND attempts = 0 ORDER BY seq;

-- name: PruneJobs :exec
DELETE FROM jobs WHERE finished_at < now() - make_interval(days => @days::integer);

-- name: ListUnfinishedJobsOfBranch :many
SELECT * FROM jobs WHERE branch_id = @branch_id::text AND finished_at IS NULL ORDER BY seq;
