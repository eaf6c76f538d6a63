-- name: InsertProject :one
INSERT INTO projects (id, name, app_key, env, cluster_id, default_lifespan, max_branches, network_mode,
                      storage_quota_gib, tags, pool_mode, pool_size, copy_tables, created_by,
                      host_id, hosting, branch_hosting, postgres_version, sleep_after_seconds, main_sleeps, history_days)
VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16, $17, $18, $19, $20, $21)
RETURNING *;

-- name: GetProject :one
SELECT * FROM projects WHERE id = $1;

-- name: LockProject :one
-- Every transaction that changes something in a project starts here. That makes
-- its counts exact, gives its lists their order and rules out deadlocks.
SELECT * FROM projects WHERE id = $1 FOR NO KEY UPDATE;

-- name: ListProjects :many
SELECT p.* FROM projects p
WHERE p.seq > @after
  AND (sqlc.narg(id)::text IS NULL OR p.id = sqlc.narg(id))
  AND (sqlc.narg(member)::text IS NULL
       OR p.id = ANY (ARRAY(SELECT t.project_id FROM team_members t WHERE t.user_id = sqlc.narg(member))))
  AND (sqlc.narg(env)::text IS NULL OR p.env = sqlc.narg(env))
  AND (p.status = sqlc.narg(status)::text OR sqlc.narg(status) IS NULL AND p.status <> 'deleted')
  AND (sqlc.narg(tags)::jsonb IS NULL OR p.tags @> sqlc.narg(tags))
ORDER BY p.seq LIMIT @row_limit;

-- name: UpdateProjectSettings :one
UPDATE projects
SET name = $2, default_lifespan = $3, max_branches = $4, network_mode = $5, storage_quota_gib = $6,
    tags = $7, pool_mode = $8, pool_size = $9, copy_tables = $10,
    branch_hosting = $11, cluster_id = $12, host_id = $13, sleep_after_seconds = $14, main_sleeps = $15, history_days = $16,
    updated_at = clock_timestamp()
WHERE id = $1
RETURNING *;

-- name: TouchProject :exec
UPDATE projects SET last_activity_at = clock_timestamp() WHERE id = $1;

-- name: ActivateProject :exec
UPDATE projects SET status = 'active', updated_at = clock_timestamp() WHERE id = $1 AND status = 'creating';

-- name: FailProject :exec
UPDATE projects
SET status = 'deleted', failure = @failure::text, needs_cleanup = @needs_cleanup,
    updated_at = clock_timestamp(), deleted_at = clock_timestamp()
WHERE id = @id;

-- name: ListProjectsToClean :many
-- The earlier projects whose roles have the names that this one needs.
SELECT earlier.* FROM projects earlier JOIN projects p USING (app_key, env)
WHERE earlier.needs_cleanup AND earlier.cluster_id = @cluster_id::text AND p.id = @id AND earlier.id <> p.id;

-- name: MarkProjectClean :exec
UPDATE projects SET needs_cleanup = false WHERE id = $1;

-- name: MarkProjectDeleting :one
UPDATE projects SET status = 'deleting', failure = NULL, updated_at = clock_timestamp() WHERE id = $1 RETURNING *;

-- name: FailProjectDeletion :exec
UPDATE projects SET failure = @failure::text, needs_cleanup = true, updated_at = clock_timestamp() WHERE id = @id;

-- name: MarkProjectDeleted :exec
WITH revoked AS (UPDATE tokens SET revoked_at = clock_timestamp() WHERE tokens.project_id = @id::text AND revoked_at IS NULL),
     closed AS (DELETE FROM network_rules WHERE network_rules.project_id = @id),
     dropped AS (DELETE FROM scratch_databases WHERE scratch_databases.project_id = @id)
UPDATE projects
SET status = 'deleted', failure = NULL, needs_cleanup = false, storage_used_bytes = 0,
    updated_at = clock_timestamp(), deleted_at = clock_timestamp()
WHERE projects.id = @id;

-- name: ListLeftoverProjects :many
-- Those whose creation could not be undone, and those whose deletion has failed.
SELECT p.* FROM projects p JOIN branches main ON main.project_id = p.id AND main.protected
WHERE p.needs_cleanup AND p.failure IS NOT NULL AND main.server_id = $1 ORDER BY random();
