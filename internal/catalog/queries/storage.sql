-- name: TotalStorage :exec
SELECT total_storage(@project_id::text);

-- name: RaiseStoragePeak :exec
INSERT INTO usage_hours AS u (project_id, hour, storage_bytes)
SELECT p.id, date_trunc('hour', now(), 'UTC'), p.storage_used_bytes FROM projects p WHERE p.id = $1
ON CONFLICT (project_id, hour) DO UPDATE SET storage_bytes = greatest(u.storage_bytes, excluded.storage_bytes);

-- name: ListQuotaChanges :many
SELECT id FROM projects WHERE quota_state <> noted_quota_state;

-- name: NoteQuotaState :exec
UPDATE projects SET noted_quota_state = quota_state WHERE id = $1;

-- name: ListUsageHours :many
SELECT * FROM usage_hours
WHERE project_id = @project_id AND hour > @after
  AND (sqlc.narg(since)::timestamptz IS NULL OR hour > sqlc.narg(since)::timestamptz - interval '1 hour')
  AND (sqlc.narg(until)::timestamptz IS NULL OR hour < sqlc.narg(until))
ORDER BY hour LIMIT @row_limit;

-- name: PruneUsageHours :exec
DELETE FROM usage_hours WHERE project_id = @project_id AND hour < now() - make_interval(days => @days::integer);

-- name: ListBranchSizes :many
SELECT branch_id, storage_bytes FROM branch_sampling WHERE branch_id = ANY (@ids::text[]);

-- name: ExemptFromQuota :one
UPDATE branches SET quota_exempt_until = $2 WHERE id = $1 RETURNING *;

-- name: NoteGrowthWhileBlocked :exec
-- The margin is for VACUUM FULL, which can double a size, and for writes that were under way.
WITH sizes AS (
    SELECT b.id, p.storage_quota_gib * 1073741824 AS quota_bytes,
           CASE WHEN p.quota_state = 'blocked' AND coalesce(b.quota_exempt_until < now(), true)
                THEN s.storage_bytes + (SELECT coalesce(sum(d.size_bytes), 0) FROM scratch_databases d WHERE d.branch_id = b.id) END AS bytes
    FROM projects p JOIN branches b ON b.project_id = p.id JOIN branch_sampling s ON s.branch_id = b.id
    WHERE p.id = @project_id AND b.status <> 'deleted'
)
UPDATE branches b
SET blocked_bytes = CASE WHEN sizes.bytes IS NOT NULL THEN coalesce(b.blocked_bytes, sizes.bytes) END,
    grew_while_blocked = coalesce(sizes.bytes > 2 * b.blocked_bytes + sizes.quota_bytes, false)
FROM sizes WHERE b.id = sizes.id AND (sizes.bytes IS NOT NULL OR b.blocked_bytes IS NOT NULL);
