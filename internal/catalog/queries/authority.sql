-- name: GetAuthority :one
SELECT sealed FROM authority;

-- name: SetAuthority :exec
INSERT INTO authority (sealed) VALUES ($1) ON CONFLICT (singleton) DO UPDATE SET sealed = excluded.sealed;
