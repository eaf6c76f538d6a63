-- name: SaveHistory :exec
INSERT INTO branch_history (branch_id, spans, replacements, archived_until, caught_up, bytes, problem)
SELECT id, @spans, @replacements, sqlc.narg(archived_until), @caught_up, @bytes, @problem FROM branches WHERE id = @branch_id
ON CONFLICT (branch_id) DO UPDATE
SET spans = excluded.spans, replacements = excluded.replacements, archived_until = excluded.archived_until,
    caught_up = excluded.caught_up, bytes = excluded.bytes, problem = excluded.problem;

-- name: DeleteHistory :exec
WITH events AS (DELETE FROM history_events e WHERE e.branch_id = $1)
DELETE FROM branch_history h WHERE h.branch_id = $1;

-- name: SaveHistoryCheckedAt :exec
UPDATE hosts SET history_checked_at = @checked_at::timestamptz WHERE folder_id = @folder_id;

-- name: ListHistoriesToVerify :many
-- Projects with jobs wait, so that a trial does not slow down what someone is waiting for.
SELECT h.branch_id FROM branch_history h JOIN branches b ON b.id = h.branch_id JOIN projects p ON p.id = b.project_id
WHERE p.host_id = @host_id::text AND b.status = 'active' AND h.archived_until IS NOT NULL AND h.verify_after <= now()
  AND NOT EXISTS (SELECT FROM jobs j WHERE j.project_id = p.id AND j.finished_at IS NULL)
ORDER BY h.verify_after;

-- name: EndHistoryTrial :exec
UPDATE branch_history
SET verified_at = CASE WHEN @passed::boolean THEN clock_timestamp() ELSE verified_at END,
    verify_after = clock_timestamp() + make_interval(secs => @pause_seconds::float8)
WHERE branch_id = @branch_id;
