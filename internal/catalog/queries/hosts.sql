-- name: GetHost :one
SELECT * FROM hosts WHERE id = $1;

-- name: InsertDedicatedServer :exec
INSERT INTO servers (id, hosting, host_id) VALUES (@id, 'dedicated', @host_id::text);

-- name: ListHostStates :many
-- Hosts renew their report every few seconds, so an older one means that the worker is gone.
SELECT sqlc.embed(h), coalesce(c.accepts_projects, h.accepts_projects) AS open, (h.checked_at > now() - interval '30 seconds')::boolean AS watched
FROM hosts h LEFT JOIN clusters c ON c.id = h.id
WHERE h.deleted_at IS NULL AND h.seq > @after AND (sqlc.narg(id)::text IS NULL OR h.id = sqlc.narg(id))
ORDER BY h.seq;

-- name: GetHostLoad :one
SELECT count(DISTINCT p.id) AS projects, count(*) AS branches,
       count(*) FILTER (WHERE b.server_state = 'running' AND b.status IN ('active', 'expired')) AS running
FROM servers s JOIN branches b ON b.server_id = s.id JOIN projects p ON p.id = b.project_id
WHERE s.host_id = @id::text AND p.status <> 'deleted' AND b.status <> 'deleted';

-- name: CountMainsThatNeverSleep :one
SELECT count(*) FROM projects
WHERE host_id = @host_id::text AND hosting = 'dedicated' AND status <> 'deleted' AND (NOT main_sleeps OR sleep_after_seconds = 0);

-- name: HasDedicatedBranches :one
SELECT EXISTS (SELECT FROM branches WHERE project_id = $1 AND hosting = 'dedicated' AND (status <> 'deleted' OR needs_cleanup));

-- name: ListClusterStates :many
-- The major version is 0 until a worker has reported it.
SELECT sqlc.embed(c), EXISTS (SELECT FROM hosts WHERE hosts.id = c.id) AS embedded,
       coalesce(h.checked_at > now() - interval '30 seconds', false)::boolean AS watched, coalesce(h.error, '') AS error,
       coalesce(substring(h.version FROM '^\d+')::integer, 0)::integer AS major,
       coalesce(h.lc_collate, 'C') AS lc_collate, coalesce(h.lc_ctype, 'C') AS lc_ctype,
       coalesce(h.connections, 0) AS connections, coalesce(h.max_connections, 0) AS max_connections
FROM clusters c LEFT JOIN cluster_health h ON h.cluster_id = c.id
WHERE c.deleted_at IS NULL ORDER BY c.seq;

-- name: SetHostAcceptsProjects :exec
UPDATE hosts SET accepts_projects = @accepts_projects WHERE id = @id;

-- name: ReleaseProjectsFromHost :exec
UPDATE projects SET host_id = NULL, branch_hosting = 'shared', updated_at = clock_timestamp() WHERE host_id = @id::text AND hosting = 'shared';

-- name: ReleaseProjectsFromCluster :exec
UPDATE projects SET cluster_id = NULL, branch_hosting = 'dedicated', updated_at = clock_timestamp() WHERE cluster_id = @id::text AND hosting = 'dedicated';

-- name: ForgetLeftoversOfHost :one
WITH of_projects AS (
    UPDATE projects p SET needs_cleanup = false WHERE p.host_id = @id::text AND p.hosting = 'dedicated' AND p.needs_cleanup RETURNING 1
), of_branches AS (
    UPDATE branches b SET needs_cleanup = false WHERE b.needs_cleanup AND b.server_id IN (SELECT s.id FROM servers s WHERE s.host_id = @id::text) RETURNING 1
)
SELECT count(*) FROM (SELECT FROM of_projects UNION ALL SELECT FROM of_branches) forgotten;

-- name: RemoveHost :exec
UPDATE hosts SET deleted_at = now(), accepts_projects = false WHERE id = $1;
