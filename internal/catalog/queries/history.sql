-- name: GetHistory :one
SELECT h.spans, h.replacements, h.archived_until, h.caught_up, h.bytes, h.problem, h.verified_at, o.history_checked_at,
       clock_timestamp()::timestamptz AS now
FROM branch_history h JOIN branches b ON b.id = h.branch_id JOIN servers s ON s.id = b.server_id JOIN hosts o ON o.id = s.host_id
WHERE h.branch_id = $1;

-- name: GetHistoryEvent :one
SELECT * FROM history_events WHERE branch_id = $1 AND id = $2;

-- name: ListHistoryEvents :many
-- Those within the spans, whose ends are given in two arrays of equal length.
SELECT e.* FROM history_events e
WHERE e.branch_id = @branch_id AND (e.at, e.id) < (@before_at::timestamptz, @before_id::text)
  AND EXISTS (SELECT FROM generate_subscripts(@froms::timestamptz[], 1) i
              WHERE e.at BETWEEN (@froms::timestamptz[])[i] AND (@untils::timestamptz[])[i])
ORDER BY e.at DESC, e.id DESC LIMIT @row_limit;

-- name: GetSizesAround :one
-- A branch's size at its samples on either side of a moment, or 0 where there is none.
SELECT coalesce((SELECT s.storage_bytes FROM branch_samples s WHERE s.branch_id = @branch_id AND s.sampled_at <= @at
                 ORDER BY s.sampled_at DESC LIMIT 1), 0)::bigint AS before,
       coalesce((SELECT s.storage_bytes FROM branch_samples s WHERE s.branch_id = @branch_id AND s.sampled_at > @at
                 ORDER BY s.sampled_at LIMIT 1), 0)::bigint AS after;

-- name: SetWantsHistory :one
UPDATE branches SET wants_history = $2, updated_at = clock_timestamp() WHERE id = $1 RETURNING *;
