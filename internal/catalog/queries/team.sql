-- name: SetTeamMember :exec
INSERT INTO team_members (project_id, user_id, role) VALUES ($1, $2, $3)
ON CONFLICT (project_id, user_id) DO UPDATE SET role = excluded.role;

-- name: DeleteTeamMember :exec
DELETE FROM team_members WHERE project_id = $1 AND user_id = $2;

-- name: GetTeamRole :one
SELECT role FROM team_members WHERE project_id = $1 AND user_id = $2;

-- name: ListTeams :many
SELECT project_id, user_id, role FROM team_members WHERE project_id = ANY (@project_ids::text[]) ORDER BY seq;

-- name: ListTeamMembers :many
SELECT m.user_id, m.role, m.seq, u.email, u.name FROM team_members m JOIN users u ON u.id = m.user_id
WHERE m.project_id = @project_id AND m.seq > @after
ORDER BY m.seq LIMIT @row_limit;

-- name: DeletePersonalRules :many
DELETE FROM network_rules
WHERE project_id = $1 AND created_by = $2 AND masklen(cidr) = CASE family(cidr) WHEN 4 THEN 32 ELSE 128 END
RETURNING *;

-- name: MarkTeamChanged :exec
UPDATE projects SET updated_at = clock_timestamp() WHERE id = $1;

-- name: ListSeatsOfUser :many
SELECT project_id, role FROM team_members WHERE user_id = $1 ORDER BY project_id;
