-- name: ListDueTrials :many
-- Every backup gets a first trial. The newest good backup of a main gets a full one if none has had that for a week,
-- unless its history is tried instead. A branch's newest backup gets another if it is damaged, since the cause may have been mended.
-- Projects with jobs wait, so that a trial does not slow down what someone is waiting for.
-- A trial runs the branch's functions, so that of a dedicated branch stays off the project's cluster.
WITH candidates AS (
    SELECT k.id, k.seq, k.project_id, k.branch_id, k.size_bytes, k.database_bytes, k.next_trial_at, k.verified_at,
           num_nonnulls(k.failure, k.trial_failure) > 0 AS damaged,
           k.seq = max(k.seq) OVER branch AS newest,
           k.seq = max(k.seq) FILTER (WHERE k.kind <> 'before_restore' AND num_nonnulls(k.failure, k.trial_failure) = 0) OVER branch AS newest_good
    FROM backups k JOIN projects p ON p.id = k.project_id LEFT JOIN branches b ON b.id = k.branch_id
    WHERE k.status = 'available' AND k.store = ANY (@stores::text[]) AND p.status IN ('active', 'updating')
      AND CASE WHEN p.cluster_id IS NULL OR p.host_id IS NOT NULL AND b.hosting IS DISTINCT FROM 'shared'
               THEN p.host_id = @host_id::text ELSE p.cluster_id = @cluster_id::text END
      AND NOT EXISTS (SELECT FROM jobs j WHERE j.project_id = p.id AND j.finished_at IS NULL)
    WINDOW branch AS (PARTITION BY k.branch_id)
), needs AS (
    SELECT c.*, c.verified_at IS NULL AND NOT c.damaged AS untried,
           c.damaged AND c.newest OR coalesce(c.newest_good, false)
               AND EXISTS (SELECT FROM branches b WHERE b.id = c.branch_id AND b.protected)
               AND NOT EXISTS (SELECT FROM branch_history h WHERE h.branch_id = c.branch_id AND h.archived_until IS NOT NULL)
               AND NOT EXISTS (SELECT FROM backups v WHERE v.branch_id = c.branch_id AND v.verification = 'full'
                               AND v.verified_at > now() - interval '7 days') AS wants_full
    FROM candidates c WHERE c.next_trial_at IS NULL OR c.next_trial_at <= now())
SELECT id, project_id, size_bytes::bigint AS archive_bytes, database_bytes, untried::boolean AS untried, wants_full::boolean AS wants_full
FROM needs WHERE untried OR wants_full ORDER BY untried DESC, seq DESC;

-- name: ClaimTrial :one
UPDATE backups SET next_trial_at = now() + interval '1 hour'
WHERE id = $1 AND status = 'available' AND (next_trial_at IS NULL OR next_trial_at <= now())
RETURNING *;

-- name: GetTrialFacts :one
SELECT (k.status = 'available' AND p.status IN ('active', 'updating'))::boolean AS wanted,
       (p.storage_quota_gib * 1073741824 - p.storage_used_bytes)::bigint AS unused_quota
FROM backups k JOIN projects p ON p.id = k.project_id WHERE k.id = $1;

-- name: MarkBackupVerified :execrows
UPDATE backups
SET verified_at = clock_timestamp(), verification = @verification::text, trial_failure = NULL, next_trial_at = NULL,
    warnings = coalesce(sqlc.narg(warnings)::text[], warnings)
WHERE id = @id AND status = 'available';

-- name: FailTrial :execrows
UPDATE backups SET trial_failure = @trial_failure::text, verified_at = NULL, verification = NULL, next_trial_at = now() + interval '1 day'
WHERE id = @id AND status = 'available';

-- name: GetMainID :one
SELECT id FROM branches WHERE project_id = $1 AND protected;
