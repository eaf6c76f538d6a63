-- name: ListClusterAddresses :many
SELECT id, name, is_default, sealed_url, ca_certificate FROM clusters WHERE deleted_at IS NULL ORDER BY seq;

-- name: SetClusterURL :exec
UPDATE clusters SET sealed_url = @sealed_url WHERE id = @id;
