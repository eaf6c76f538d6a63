-- name: ListFootprints :many
-- What each branch took at its last sample, and what jobs have reserved for it that this sample,
-- or a measurement at measured_at, cannot have seen.
SELECT b.id, b.database_name, b.status, coalesce(s.storage_bytes, 0)::bigint AS sampled_bytes,
       coalesce(max(j.reserved_bytes) FILTER (WHERE coalesce(j.finished_at > s.sampled_at, true)), 0)::bigint AS reserved_since_sample,
       coalesce(max(j.reserved_bytes) FILTER (WHERE coalesce(j.finished_at > @measured_at::timestamptz, true)), 0)::bigint AS reserved_since_measurement
FROM branches b
LEFT JOIN branch_sampling s ON s.branch_id = b.id
LEFT JOIN jobs j ON j.project_id = b.project_id AND j.branch_id = b.id AND j.reserved_bytes > 0 AND j.status <> 'failed'
WHERE b.project_id = @project_id AND b.status <> 'deleted'
GROUP BY b.id, s.storage_bytes;

-- name: SumScratchBytes :one
SELECT coalesce(sum(size_bytes), 0)::bigint FROM scratch_databases WHERE project_id = $1;
