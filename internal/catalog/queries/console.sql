-- name: InsertConsolePass :one
INSERT INTO console_passes (id, kind, token_id, expires_at) VALUES ($1, $2, $3, $4) RETURNING *;

-- name: GetConsolePass :one
SELECT * FROM console_passes WHERE id = $1 AND expires_at > clock_timestamp();

-- name: DeleteConsolePass :execrows
DELETE FROM console_passes WHERE id = $1;

-- name: TrimConsolePasses :exec
DELETE FROM console_passes WHERE id IN (
    SELECT p.id FROM console_passes p WHERE p.token_id = @token_id AND p.kind = @kind ORDER BY p.created_at DESC OFFSET @keep::integer);

-- name: PruneConsolePasses :exec
DELETE FROM console_passes WHERE id IN (
    SELECT id FROM console_passes WHERE expires_at <= now() LIMIT 100 FOR UPDATE SKIP LOCKED);
