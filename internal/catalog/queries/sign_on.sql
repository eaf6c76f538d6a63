-- name: GetUserOfSubject :one
SELECT users.* FROM user_subjects s JOIN users ON users.id = s.user_id WHERE s.issuer = $1 AND s.subject = $2;

-- name: TieUserToSubject :exec
INSERT INTO user_subjects (issuer, subject, user_id) VALUES ($1, $2, $3)
ON CONFLICT (issuer, subject) DO UPDATE SET user_id = excluded.user_id;

-- name: WasUserDeleted :one
SELECT EXISTS (SELECT FROM users WHERE lower(email) = lower(@email) AND deleted_at IS NOT NULL);

-- name: SetUserEmail :one
UPDATE users SET email = $2 WHERE id = $1 RETURNING *;

-- name: UseSignOnAttempt :execrows
INSERT INTO used_sign_on_attempts (state, expires_at) VALUES ($1, $2) ON CONFLICT DO NOTHING;

-- name: PruneSignOnAttempts :exec
-- The margin covers a request that found its attempt valid a moment ago.
DELETE FROM used_sign_on_attempts WHERE expires_at < now() - interval '1 minute';

-- name: PruneAxmLogins :exec
DELETE FROM axm_logins WHERE id IN (SELECT id FROM axm_logins WHERE expires_at <= now() FOR UPDATE SKIP LOCKED);

-- name: CountAxmLogins :one
SELECT count(*) AS total, count(*) FILTER (WHERE address <<= @source::cidr) AS from_source FROM axm_logins;

-- name: InsertAxmLogin :exec
INSERT INTO axm_logins (id, challenge, port, user_code_hash, machine, address, expires_at) VALUES ($1, $2, $3, $4, $5, $6, $7);

-- name: ClaimAxmLogin :one
-- A login that shows a code is found only by that code, which a link cannot supply.
UPDATE axm_logins SET claimed_by = @user_id::text
WHERE (user_code_hash = sqlc.narg(user_code_hash) OR id = @id AND port IS NOT NULL)
  AND status = 'pending' AND coalesce(claimed_by, @user_id) = @user_id AND expires_at > clock_timestamp()
RETURNING *;

-- name: DecideAxmLogin :one
UPDATE axm_logins SET status = @status, decided_by = @token_id::text
WHERE id = @id AND status = 'pending' AND claimed_by = @user_id::text AND expires_at > clock_timestamp()
RETURNING *;

-- name: GetAxmLogin :one
SELECT * FROM axm_logins WHERE id = $1 AND expires_at > clock_timestamp();

-- name: DeleteAxmLogin :execrows
DELETE FROM axm_logins WHERE id = $1;
