-- A password's holder is null if it is shared.

-- name: InsertCredential :exec
INSERT INTO credentials (project_id, branch_id, role, sealed, holder_id) VALUES ($1, $2, $3, $4, $5);

-- name: GetOwnPassword :one
-- The holder's current password or, if made_before is given, rather one that was made before then and still works.
SELECT sealed, created_at FROM credentials
WHERE branch_id = @branch_id AND role = @role AND holder_id IS NOT DISTINCT FROM sqlc.narg(holder_id)
  AND (expires_at IS NULL OR expires_at > clock_timestamp() AND created_at < sqlc.narg(made_before)::timestamptz)
ORDER BY created_at < sqlc.narg(made_before)::timestamptz DESC, seq DESC LIMIT 1;

-- name: RetirePasswords :exec
UPDATE credentials SET expires_at = least(expires_at, @until::timestamptz)
WHERE branch_id = @branch_id AND role = ANY (@roles::text[]);

-- name: DeleteExpiredPasswords :exec
DELETE FROM credentials WHERE branch_id = $1 AND expires_at <= clock_timestamp();

-- name: CountPasswordsOfRole :one
SELECT count(*) FILTER (WHERE expires_at IS NULL) AS current, count(*) AS working FROM credentials WHERE branch_id = $1 AND role = $2;

-- name: DeleteAbandonedPassword :execrows
-- Of the passwords of expired service tokens, the one that has gone unused for longest, if that is over a day.
DELETE FROM credentials WHERE seq = (
    SELECT c.seq FROM credentials c JOIN tokens t ON t.id = c.holder_id LEFT JOIN password_uses u ON u.credential_seq = c.seq
    WHERE c.branch_id = $1 AND c.role = $2 AND c.expires_at IS NULL AND t.expires_at <= now()
    GROUP BY c.seq HAVING (max(u.used_at) > now() - interval '1 day') IS NOT TRUE
    ORDER BY max(u.used_at) NULLS FIRST, c.seq LIMIT 1);

-- name: CountPasswordsOfFullestHolder :one
SELECT coalesce(max(passwords), 0)::integer FROM (
    SELECT count(*) AS passwords FROM credentials WHERE branch_id = @branch_id AND role = ANY (@roles::text[]) GROUP BY role, holder_id) AS holders;

-- name: GetEndOfOverlap :one
-- When the passwords that the last rotation replaced stop. If their rows are gone, they stopped with it.
SELECT coalesce(max(expires_at), min(created_at), clock_timestamp())::timestamptz FROM credentials
WHERE branch_id = @branch_id AND role = ANY (@roles::text[]);

-- name: RetireBranchTokens :exec
UPDATE tokens SET expires_at = least(expires_at, @until::timestamptz), rotated_at = coalesce(rotated_at, @now::timestamptz)
WHERE branch_id = @branch_id::text AND role = ANY (@roles::text[]) AND revoked_at IS NULL AND expires_at > @now;

-- name: ListNamesOfLoginRoles :many
SELECT name FROM branch_roles WHERE branch_id = $1 AND login ORDER BY seq;
