-- name: SetClusterURL :exec
UPDATE clusters SET sealed_url = @sealed_url WHERE id = @id;
