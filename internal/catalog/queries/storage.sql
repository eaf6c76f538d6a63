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
