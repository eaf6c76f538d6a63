-- name: TotalStorage :exec
SELECT total_storage(@project_id::text);

-- name: RaiseStoragePeak :exec
INSERT INTO usage_hours AS u (project_id, hour, storage_bytes)
SELECT p.id, date_trunc('hour', now(), 'UTC'), p.storage_used_bytes FROM projects p WHERE p.id = $1
ON CONFLICT (project_id, hour) DO UPDATE SET storage_bytes = greatest(u.storage_bytes, excluded.storage_bytes);

-- name: RaiseStoragePeaksOnHost :exec
-- Gives each hour a record, also of the projects whose servers all sleep.
INSERT INTO usage_hours AS u (project_id, hour, storage_bytes)
SELECT p.id, date_trunc('hour', now(), 'UTC'), p.storage_used_bytes FROM projects p
WHERE p.host_id = @host_id::text AND p.status IN ('active', 'updating') AND NOT EXISTS (
    SELECT FROM usage_hours h WHERE h.project_id = p.id AND h.hour = date_trunc('hour', now(), 'UTC') AND h.storage_bytes >= p.storage_used_bytes)
ORDER BY p.id
ON CONFLICT (project_id, hour) DO UPDATE SET storage_bytes = greatest(u.storage_bytes, excluded.storage_bytes);

-- name: ListStorageUse :many
SELECT id, storage_used_bytes, storage_quota_gib, noted_quota_state FROM projects WHERE status <> 'deleted';

-- name: NoteQuotaState :exec
UPDATE projects SET noted_quota_state = $2 WHERE id = $1;

-- name: ListUsageHours :many
SELECT * FROM usage_hours
WHERE project_id = @project_id AND hour > @after
  AND (sqlc.narg(since)::timestamptz IS NULL OR hour > sqlc.narg(since)::timestamptz - interval '1 hour')
  AND (sqlc.narg(until)::timestamptz IS NULL OR hour < sqlc.narg(until))
ORDER BY hour LIMIT @row_limit;

-- name: PruneUsageHours :exec
DELETE FROM usage_hours WHERE project_id = @project_id AND hour < now() - make_interval(days => @days::integer);

-- name: ListBranchSizes :many
SELECT branch_id, storage_bytes, own_bytes FROM branch_sampling WHERE branch_id = ANY (@ids::text[]);

-- name: ExemptFromQuota :one
UPDATE branches SET quota_exempt_until = $2 WHERE id = $1 RETURNING *;

-- name: ListBranchGrowth :many
-- Each branch's size with its scratch databases. Unless the project is blocked, only of those that were.
SELECT b.id, b.quota_exempt_until, b.blocked_bytes, b.grew_while_blocked, now()::timestamptz AS now,
       (s.storage_bytes + (SELECT coalesce(sum(d.size_bytes), 0) FROM scratch_databases d WHERE d.branch_id = b.id))::bigint AS bytes
FROM branches b JOIN branch_sampling s ON s.branch_id = b.id
WHERE b.project_id = @project_id AND b.status <> 'deleted' AND (@blocked::boolean OR b.blocked_bytes IS NOT NULL);

-- name: SetBranchGrowth :exec
UPDATE branches SET blocked_bytes = $2, grew_while_blocked = $3 WHERE id = $1;

-- name: ListFootprints :many
-- What each branch took at its last sample, and what jobs have reserved for it that this sample,
-- or a measurement at measured_at, cannot have seen.
-- clones_are_free is set if a clone on its host shares its blocks, and the file system has not failed to tell that.
SELECT b.id, b.server_id, b.database_name, b.status, b.server_state = 'sleeping' AS sleeping, coalesce(s.storage_bytes, 0)::bigint AS sampled_bytes,
       coalesce(s.storage_bytes - s.counted_bytes, 0)::bigint AS uncounted_bytes,
       (b.hosting = 'dedicated' AND (s.own_bytes IS NOT NULL OR coalesce(s.counted_bytes, 0) = 0)
        AND EXISTS (SELECT FROM servers v JOIN hosts h ON h.id = v.host_id WHERE v.id = b.server_id AND h.copy_on_write))::boolean AS clones_are_free,
       coalesce(max((j.args ->> 'reserved_bytes')::bigint) FILTER (WHERE coalesce(j.finished_at > s.sampled_at, true)), 0)::bigint AS reserved_since_sample,
       coalesce(max((j.args ->> 'reserved_bytes')::bigint) FILTER (WHERE coalesce(j.finished_at > @measured_at::timestamptz, true)), 0)::bigint AS reserved_since_measurement
FROM branches b
LEFT JOIN branch_sampling s ON s.branch_id = b.id
LEFT JOIN jobs j ON j.project_id = b.project_id AND j.branch_id = b.id AND j.status <> 'failed'
WHERE b.project_id = @project_id AND b.status <> 'deleted'
GROUP BY b.id, s.branch_id;

-- name: SumScratchBytes :one
SELECT coalesce(sum(size_bytes), 0)::bigint FROM scratch_databases WHERE project_id = $1;
