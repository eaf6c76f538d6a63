-- name: ClaimSamplingRound :execrows
-- A tenth of slack, or a tick that comes a moment early would skip a whole round.
INSERT INTO sampling_clock AS c (server_id, started_at, interval_ms) VALUES (@server_id, clock_timestamp(), @interval_ms::bigint)
ON CONFLICT (server_id) DO UPDATE SET started_at = excluded.started_at, interval_ms = excluded.interval_ms
WHERE abs(extract(epoch FROM excluded.started_at - c.started_at)) * 1000 >= 0.9 * excluded.interval_ms;

-- name: ListProjectsToSample :many
-- In no fixed order, so that a round that runs out of time does not always miss the same ones.
SELECT sqlc.embed(p), coalesce(u.storage_bytes, -1)::bigint AS peak_this_hour
FROM projects p LEFT JOIN usage_hours u ON u.project_id = p.id AND u.hour = date_trunc('hour', now(), 'UTC')
WHERE p.status IN ('active', 'updating') AND p.id IN (SELECT b.project_id FROM branches b WHERE b.server_id = @server_id)
  AND (sqlc.narg(id)::text IS NULL OR p.id = sqlc.narg(id))
ORDER BY random();

-- name: ListBranchesToSample :many
SELECT b.id, b.project_id, s.sampled_at, s.tally,
       coalesce(m.active_connections, 0)::bigint AS active_connections, coalesce(m.total_connections, 0)::bigint AS total_connections
FROM branches b LEFT JOIN branch_sampling s ON s.branch_id = b.id LEFT JOIN branch_meters m ON m.branch_id = b.id
WHERE b.server_id = @server_id AND b.project_id = ANY(@project_ids::text[]) AND b.status IN ('active', 'expired');

-- name: GetTableCounts :one
SELECT table_counts FROM branch_sampling WHERE branch_id = $1;

-- name: SaveSample :exec
-- Of two samples that started from the same one, only the first is kept. A clone counts for nothing until its files are measured.
WITH saved AS (
    INSERT INTO branch_sampling AS s (branch_id, sampled_at, storage_bytes, tally, table_counts, counted_bytes)
    VALUES (@branch_id, clock_timestamp(), @storage_bytes, @tally, coalesce(sqlc.narg(table_counts)::jsonb, '{}'),
            (SELECT 0 FROM branches b WHERE b.id = @branch_id AND b.copy_method = 'reflink'))
    ON CONFLICT (branch_id) DO UPDATE
    SET sampled_at = greatest(excluded.sampled_at, s.sampled_at + interval '1 microsecond'), storage_bytes = excluded.storage_bytes,
        tally = excluded.tally, table_counts = coalesce(sqlc.narg(table_counts)::jsonb, s.table_counts), settled = false
    WHERE s.sampled_at = sqlc.narg(previous)::timestamptz
    RETURNING s.branch_id, s.sampled_at, s.storage_bytes)
INSERT INTO branch_samples (branch_id, sampled_at, storage_bytes, active_connections, total_connections, active_microseconds,
    rows_inserted, rows_updated, rows_deleted, blocks_hit, blocks_read, transactions_committed, transactions_rolled_back)
SELECT saved.branch_id, saved.sampled_at, saved.storage_bytes, @active_connections::bigint, @total_connections::bigint, @active_microseconds::bigint,
       @rows_inserted::bigint, @rows_updated::bigint, @rows_deleted::bigint, @blocks_hit::bigint, @blocks_read::bigint,
       @transactions_committed::bigint, @transactions_rolled_back::bigint
FROM saved WHERE @changed::boolean;

-- name: RenewSamples :exec
-- Dates samples that still hold. A row that is locked is being saved or deleted.
UPDATE branch_sampling SET sampled_at = greatest(clock_timestamp(), sampled_at + interval '1 microsecond')
WHERE branch_id IN (SELECT s.branch_id FROM branch_sampling s WHERE s.branch_id = ANY(@branch_ids::text[]) FOR NO KEY UPDATE SKIP LOCKED);

-- name: ListProjectsToMeasure :many
-- Those with a dedicated branch whose files or clients may have changed.
SELECT p.id FROM projects p
WHERE p.host_id = @host_id::text AND p.status IN ('active', 'updating') AND EXISTS (
    SELECT FROM branches b LEFT JOIN branch_sampling s ON s.branch_id = b.id
    WHERE b.project_id = p.id AND b.hosting = 'dedicated' AND b.status IN ('active', 'expired') AND b.server_state <> 'failed'
      AND (b.server_state <> 'sleeping' OR s.settled IS NOT TRUE OR EXISTS (
          SELECT FROM branch_meters m
          WHERE m.branch_id = b.id AND (m.active_connections <> (s.tally #>> '{totals,active_connections}')::bigint
                                        OR m.total_connections > (s.tally #>> '{totals,total_connections}')::bigint))))
ORDER BY random();

-- name: UnsettleSamplesOnHost :exec
UPDATE branch_sampling s SET settled = false FROM branches b JOIN servers v ON v.id = b.server_id
WHERE s.branch_id = b.id AND s.settled AND v.host_id = @host_id::text;

-- name: ListBranchesToMeasure :many
SELECT b.id, b.server_id, s.sampled_at, s.tally,
       coalesce(m.active_connections, 0)::bigint AS active_connections, coalesce(m.total_connections, 0)::bigint AS total_connections
FROM projects p JOIN branches b ON b.project_id = p.id
LEFT JOIN branch_sampling s ON s.branch_id = b.id LEFT JOIN branch_meters m ON m.branch_id = b.id
WHERE p.id = $1 AND p.status NOT IN ('deleting', 'deleted') AND b.hosting = 'dedicated' AND b.status <> 'deleted'
ORDER BY b.seq;

-- name: SaveFootprints :exec
-- shared is -1 where the file system does not tell. A branch without files keeps its last size, and counts for nothing.
WITH measured AS (
    SELECT unnest(@branch_ids::text[]) AS branch_id, unnest(@bytes::bigint[]) AS bytes, unnest(@shared::bigint[]) AS shared,
           unnest(@counted::bigint[]) AS counted, unnest(@at_rest::boolean[]) AS at_rest
), wanted AS (
    SELECT m.branch_id, coalesce(nullif(m.bytes, 0), s.storage_bytes) AS bytes, m.counted, m.bytes - nullif(m.shared, -1) AS own,
           m.at_rest AND m.bytes IN (0, (s.tally #>> '{totals,storage_bytes}')::bigint) AS settled
    FROM measured m JOIN branch_sampling s ON s.branch_id = m.branch_id)
UPDATE branch_sampling s SET storage_bytes = w.bytes, own_bytes = w.own, counted_bytes = w.counted, settled = w.settled FROM wanted w
WHERE s.branch_id = w.branch_id AND (s.storage_bytes, s.own_bytes, s.counted_bytes, s.settled) IS DISTINCT FROM (w.bytes, w.own, w.counted, w.settled);

-- name: GetSampledSpan :one
SELECT (SELECT min(h.sampled_at) FROM branch_samples h WHERE h.branch_id = s.branch_id)::timestamptz AS earliest,
       s.sampled_at AS latest, (SELECT c.interval_ms FROM sampling_clock c ORDER BY c.started_at DESC LIMIT 1)::bigint AS interval_ms
FROM branch_sampling s WHERE s.branch_id = $1;

-- name: ListSamplesAt :many
SELECT moments.moment::timestamptz AS moment, sqlc.embed(branch_samples)
FROM (SELECT unnest(@moments::timestamptz[]) AS moment) moments
JOIN branch_samples ON branch_samples.branch_id = @branch_id AND branch_samples.sampled_at = (
    SELECT max(h.sampled_at) FROM branch_samples h WHERE h.branch_id = @branch_id AND h.sampled_at <= moments.moment)
ORDER BY 1;

-- name: GetWaitingJobOfKind :one
SELECT * FROM jobs
WHERE project_id = @project_id AND kind = @kind AND branch_id IS NOT DISTINCT FROM sqlc.narg(branch_id)::text
  AND finished_at IS NULL AND status = 'pending'
LIMIT 1;

-- name: ListAllProjectIDs :many
SELECT id FROM projects ORDER BY random();

-- name: PruneSamples :exec
-- The newest sample before the cutoff stays, because it still holds after it.
DELETE FROM branch_samples s USING (
    SELECT b.id, (SELECT max(h.sampled_at) FROM branch_samples h
                  WHERE h.branch_id = b.id AND h.sampled_at < now() - make_interval(days => @days::integer)) AS kept
    FROM branches b WHERE b.project_id = @project_id) old
WHERE s.branch_id = old.id AND s.sampled_at < old.kept;
