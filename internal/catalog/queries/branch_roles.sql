-- name: GetBranchRole :one
SELECT * FROM branch_roles WHERE branch_id = $1 AND name = $2;

-- name: ListRolesOfBranch :many
SELECT * FROM branch_roles WHERE branch_id = $1 ORDER BY seq;

-- name: ListBranchRolePage :many
SELECT * FROM branch_roles WHERE branch_id = @branch_id AND seq > @after ORDER BY seq LIMIT @row_limit;

-- name: SaveBranchRole :one
INSERT INTO branch_roles (project_id, branch_id, name, status, login, replication, read_schemas, grant_to, created_by)
VALUES (@project_id, @branch_id, @name, @status, @login, @replication, @read_schemas, @grant_to, @created_by)
ON CONFLICT (branch_id, name) DO UPDATE
SET status = excluded.status, login = excluded.login, replication = excluded.replication, read_schemas = excluded.read_schemas, grant_to = excluded.grant_to
RETURNING *;

-- name: ActivateBranchRole :exec
UPDATE branch_roles SET status = 'active' WHERE branch_id = $1 AND name = $2 AND status = 'creating';

-- name: RevertBranchRole :exec
-- A right that the failed change took away stays away.
UPDATE branch_roles SET status = 'active', login = login AND @login, replication = replication AND @replication, read_schemas = @read_schemas, grant_to = @grant_to
WHERE branch_id = @branch_id AND name = @name AND status <> 'deleting';

-- name: MarkBranchRoleDeleting :one
UPDATE branch_roles SET status = 'deleting' WHERE branch_id = $1 AND name = $2 RETURNING *;

-- name: DeleteBranchRole :exec
WITH others AS (
    UPDATE branch_roles o SET grant_to = array_remove(o.grant_to, @name::text) WHERE o.branch_id = @branch_id AND @name::text = ANY (o.grant_to)
)
DELETE FROM branch_roles r WHERE r.branch_id = @branch_id AND r.name = @name::text AND r.status <> 'active';

-- name: DeletePasswordsOfRole :exec
DELETE FROM credentials WHERE branch_id = $1 AND role = $2;

-- name: InheritBranchRoles :exec
-- The right to replicate is given on each branch anew.
INSERT INTO branch_roles (project_id, branch_id, name, status, login, replication, read_schemas, grant_to, created_by)
SELECT b.project_id, b.id, r.name, 'active', r.login, false, r.read_schemas, r.grant_to, r.created_by
FROM branch_roles r JOIN branches b ON b.project_id = r.project_id
WHERE r.branch_id = @source_id AND r.status = 'active' AND b.id = @branch_id
ORDER BY r.seq
ON CONFLICT DO NOTHING;

-- name: GetLastJobOnName :one
SELECT * FROM jobs WHERE project_id = @project_id AND branch_id = @branch_id::text AND kind = ANY (@kinds::text[]) AND args ->> 'name' = @name::text
ORDER BY seq DESC LIMIT 1;

-- name: ListBranchesWithLogins :many
SELECT b.* FROM branches b WHERE b.project_id = $1 AND b.status = 'active' AND EXISTS (SELECT FROM branch_roles r WHERE r.branch_id = b.id AND r.login);

-- name: SetLogicalReplication :exec
UPDATE branches SET logical_replication = @logical_replication WHERE id = @id;
