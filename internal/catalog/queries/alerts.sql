-- name: InsertAlert :exec
INSERT INTO alerts (id, kind, project_id, branch_id, message) VALUES (@id, @kind, @project_id, @branch_id, @message);

-- name: InsertAnnouncedAlert :exec
INSERT INTO alerts (id, kind, message, created_at, announced_at, next_attempt_at)
VALUES (@id, @kind, @message, @created_at, @created_at, CASE WHEN @deliver::boolean THEN clock_timestamp() END)
ON CONFLICT DO NOTHING;

-- name: AnnounceAlerts :many
UPDATE alerts SET announced_at = clock_timestamp(), next_attempt_at = CASE WHEN @deliver::boolean THEN next_attempt_at END
WHERE announced_at IS NULL
RETURNING *;

-- name: ClaimDueAlert :one
-- Should the worker die, the alert is due again after longer than an attempt can take.
UPDATE alerts SET attempts = attempts + 1, next_attempt_at = clock_timestamp() + interval '30s'
WHERE id = (SELECT id FROM alerts WHERE next_attempt_at <= now() ORDER BY next_attempt_at LIMIT 1 FOR UPDATE SKIP LOCKED)
RETURNING *;

-- name: PostponeAlert :exec
UPDATE alerts SET next_attempt_at = clock_timestamp() + make_interval(secs => @seconds::float8) WHERE id = @id;

-- name: FinishAlert :exec
UPDATE alerts SET next_attempt_at = NULL WHERE id = $1;

-- name: PruneAlerts :exec
DELETE FROM alerts WHERE announced_at < now() - interval '7 days';

-- name: BeginAlertEpisode :execrows
INSERT INTO alert_episodes (name) VALUES ($1) ON CONFLICT DO NOTHING;

-- name: EndAlertEpisode :exec
DELETE FROM alert_episodes WHERE name = $1;

-- name: EndAlertEpisodesBut :exec
DELETE FROM alert_episodes WHERE starts_with(name, @prefix::text) AND name <> ALL (@ongoing::text[]);

-- name: ListHostsInTrouble :many
SELECT h.id, h.name, h.error, h.checked_at FROM hosts h
WHERE h.deleted_at IS NULL AND (h.error <> '' OR h.checked_at < now() - interval '30 seconds')
  AND EXISTS (SELECT FROM servers s JOIN branches b ON b.server_id = s.id WHERE s.host_id = h.id AND b.status IN ('active', 'expired'));

-- name: ListBranchesWithFailedServers :many
SELECT id, project_id, slug, server_id FROM branches WHERE server_state = 'failed' AND status IN ('active', 'expired');
