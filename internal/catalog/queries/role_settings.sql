-- name: ListProjectsWithRoles :many
SELECT * FROM projects WHERE cluster_id = $1 AND status IN ('active', 'updating');

-- name: SaveRoleSettings :exec
-- The later reading stays.
INSERT INTO role_settings AS r (project_id, settings, read_at)
SELECT p.id, @settings, @read_at FROM projects p WHERE p.id = @project_id
ON CONFLICT (project_id) DO UPDATE SET settings = excluded.settings, read_at = excluded.read_at WHERE r.read_at < excluded.read_at;

-- name: GetRoleSettings :one
SELECT settings, read_at FROM role_settings WHERE project_id = $1;

-- name: ListProjectsOfBranches :many
SELECT DISTINCT project_id FROM branches WHERE id = ANY (@ids::text[]);
