-- name: Now :one
SELECT clock_timestamp()::timestamptz;

-- name: GetMasterKeyID :one
SELECT master_key_id FROM installation;

-- name: SetMasterKeyID :exec
INSERT INTO installation (master_key_id) VALUES ($1) ON CONFLICT DO NOTHING;

-- name: GetAuthority :one
SELECT sealed FROM authority;

-- name: SetAuthority :exec
INSERT INTO authority (sealed) VALUES ($1) ON CONFLICT (singleton) DO UPDATE SET sealed = excluded.sealed;

-- name: TrySetting :exec
-- Outside a transaction, the setting ends with this statement.
SELECT set_config(@name::text, @value::text, true);

-- name: NoteWorker :one
WITH gone AS (DELETE FROM workers w WHERE w.seen_at < now() - interval '1 hour' AND w.id <> @id)
INSERT INTO workers (id, seen_at, store_id, store_place) VALUES (@id, clock_timestamp(), @store_id, @store_place)
ON CONFLICT (id) DO UPDATE SET seen_at = excluded.seen_at, store_id = excluded.store_id
RETURNING seen_at;

-- name: ListOtherWorkers :many
SELECT store_id, store_place FROM workers WHERE id <> @id AND seen_at > @since::timestamptz ORDER BY store_place;
