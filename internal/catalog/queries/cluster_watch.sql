-- name: SaveClusterHealth :exec
INSERT INTO cluster_health (cluster_id, checked_at, version, primary_host, max_connections, connections)
VALUES (@cluster_id, clock_timestamp(), @version, @primary_host, @max_connections, @connections)
ON CONFLICT (cluster_id) DO UPDATE
SET checked_at = excluded.checked_at, error = '', version = excluded.version, primary_host = excluded.primary_host,
    max_connections = excluded.max_connections, connections = excluded.connections;

-- name: SaveClusterFault :exec
-- A good report that is younger than yield_seconds stays.
INSERT INTO cluster_health AS h (cluster_id, checked_at, error) VALUES (@cluster_id, clock_timestamp(), @error)
ON CONFLICT (cluster_id) DO UPDATE SET checked_at = excluded.checked_at, error = excluded.error
WHERE h.error <> '' OR h.checked_at <= excluded.checked_at - make_interval(secs => @yield_seconds::float8);

-- name: GetClusterOfProject :one
SELECT cluster_id FROM projects WHERE id = $1;

-- name: IsClusterUsed :one
SELECT EXISTS (SELECT FROM projects WHERE cluster_id = $1 AND status <> 'deleted');

-- name: GetCatalogStart :one
SELECT pg_postmaster_start_time()::timestamptz;
