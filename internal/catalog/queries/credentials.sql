-- name: InsertCredential :exec
INSERT INTO credentials (project_id, branch_id, role, sealed, holder_id) VALUES ($1, $2, $3, $4, $5);

-- name: GetOwnPassword :one
SELECT sealed FROM credentials WHERE branch_id = @branch_id AND role = @role AND holder_id = @holder_id::text AND expires_at IS NULL;

-- name: ListCurrentCredentials :many
-- The newest password of each role, but rather one that was made before made_before, if that is given.
SELECT DISTINCT ON (role) role, sealed FROM credentials
WHERE branch_id = @branch_id AND (expires_at IS NULL OR expires_at > clock_timestamp())
ORDER BY role, created_at < sqlc.narg(made_before)::timestamptz DESC, seq DESC;

-- name: RetirePasswords :exec
UPDATE credentials SET expires_at = least(expires_at, @until::timestamptz)
WHERE branch_id = @branch_id AND role = ANY (@roles::text[]);

-- name: DeleteExpiredPasswords :exec
DELETE FROM credentials WHERE branch_id = $1 AND expires_at <= clock_timestamp();

-- name: CountPasswordsOfFullestRole :one
SELECT coalesce(max(passwords), 0)::integer
FROM (SELECT count(*) AS passwords FROM credentials WHERE branch_id = $1 GROUP BY role) AS roles;

-- name: GetEndOfOverlap :one
-- When the passwords that the last rotation replaced stop. If their rows are gone, they stopped with it.
SELECT max(coalesce(expires_at, created_at))::timestamptz FROM credentials WHERE branch_id = @branch_id AND role = ANY (@roles::text[]);

-- name: RetireBranchTokens :exec
UPDATE tokens SET expires_at = least(expires_at, @until::timestamptz), rotated_at = coalesce(rotated_at, @now::timestamptz)
WHERE branch_id = @branch_id::text AND role = ANY (@roles::text[]) AND revoked_at IS NULL AND expires_at > @now;
