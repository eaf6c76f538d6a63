-- name: GetHost :one
SELECT * FROM hosts WHERE id = $1;

-- name: ListHosts :many
SELECT * FROM hosts WHERE deleted_at IS NULL ORDER BY seq;

-- name: InsertDedicatedServer :exec
INSERT INTO servers (id, hosting, host_id) VALUES (@id, 'dedicated', @host_id::text);
