-- name: NoteWorker :one
WITH gone AS (DELETE FROM workers w WHERE w.seen_at < now() - interval '1 hour' AND w.id <> @id)
INSERT INTO workers (id, seen_at, store_id, store_place) VALUES (@id, clock_timestamp(), @store_id, @store_place)
ON CONFLICT (id) DO UPDATE SET seen_at = excluded.seen_at, store_id = excluded.store_id
RETURNING seen_at;

-- name: ListOtherWorkers :many
SELECT store_id, store_place FROM workers WHERE id <> @id AND seen_at > @since::timestamptz ORDER BY store_place;
