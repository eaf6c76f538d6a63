-- name: ListProjectsWithRoles :many
SELECT * FROM projects WHERE hosting = 'shared' AND cluster_id = @cluster_id::text AND status IN ('active', 'updating');

-- name: SaveRoleSettings :exec
-- The later reading stays.
INSERT INTO role_settings AS r (project_id, settings, read_at)
SELECT p.id, @settings, @read_at FROM projects p WHERE p.id = @project_id
ON CONFLICT (project_id) DO UPDATE SET settings = excluded.settings, read_at = excluded.read_at WHERE r.read_at < excluded.read_at;

-- name: GetRoleSettings :one
SELECT settings, read_at FROM role_settings WHERE project_id = $1;

-- name: ListProjectsOfBranches :many
-- Only branches on the server of their main count, since the settings of the roles there are the ones kept.
SELECT DISTINCT p.id FROM branches b JOIN projects p ON p.id = b.project_id AND p.cluster_id = b.server_id WHERE b.id = ANY (@ids::text[]);
