-- name: InsertToken :one
INSERT INTO tokens (id, kind, name, user_id, project_id, branch_id, role, created_by, expires_at, parent_id, holder_id)
VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11)
RETURNING *;

-- name: GetTokenHolder :one
SELECT sqlc.embed(tokens), users.email, users.name AS user_name, users.admin,
       (users.deleted_at IS NOT NULL)::boolean AS user_deleted, token_uses.used_at, clock_timestamp()::timestamptz AS now
FROM tokens LEFT JOIN users ON users.id = tokens.user_id LEFT JOIN token_uses ON token_uses.token_id = tokens.id
WHERE tokens.id = $1;

-- name: ListBranchTokens :many
SELECT * FROM tokens
WHERE branch_id = @branch_id::text AND holder_id IS NOT DISTINCT FROM sqlc.narg(holder_id) AND revoked_at IS NULL AND expires_at > clock_timestamp()
ORDER BY seq;

-- name: GetToken :one
SELECT * FROM tokens WHERE id = $1;

-- name: GetFirstTokenOfUser :one
SELECT * FROM tokens WHERE user_id = @user_id::text ORDER BY seq LIMIT 1;

-- name: ListTokens :many
-- manager narrows the list to one user's tokens and those of the projects they own.
-- Of the expired ones, only those that have left passwords are listed.
SELECT t.* FROM tokens t
WHERE t.seq > @after AND t.revoked_at IS NULL
  AND CASE WHEN @expired::boolean THEN t.expires_at <= now() AND EXISTS (SELECT FROM credentials c WHERE c.holder_id = t.id) ELSE t.expires_at > now() END
  AND (t.kind = sqlc.narg(kind)::text OR sqlc.narg(kind) IS NULL AND t.kind <> 'branch')
  AND (sqlc.narg(user_id)::text IS NULL OR t.user_id = sqlc.narg(user_id))
  AND (sqlc.narg(project_id)::text IS NULL OR t.project_id = sqlc.narg(project_id))
  AND (sqlc.narg(manager)::text IS NULL OR t.user_id = sqlc.narg(manager) OR t.project_id = ANY (
       ARRAY(SELECT m.project_id FROM team_members m WHERE m.user_id = sqlc.narg(manager) AND m.role = 'owner')))
ORDER BY t.seq LIMIT @row_limit;
