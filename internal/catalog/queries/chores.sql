-- name: FindDueChores :one
-- Each is true at least when its chore has work. Without parameters, the query is planned only once.
SELECT EXISTS (SELECT FROM jobs WHERE finished_at IS NULL) AS jobs,
       (EXISTS (SELECT FROM branches WHERE status = 'active' AND expires_at <= now())
        OR EXISTS (SELECT FROM branches WHERE status = 'expired')
        OR EXISTS (SELECT FROM branches WHERE status = 'failed' AND NOT condemned AND NOT protected))::boolean AS branches,
       EXISTS (SELECT FROM network_rules WHERE expires_at <= now()) AS rules,
       EXISTS (SELECT FROM projects WHERE quota_state <> noted_quota_state) AS quotas,
       EXISTS (SELECT FROM alerts WHERE announced_at IS NULL) AS alerts,
       EXISTS (SELECT FROM alerts WHERE next_attempt_at <= now()) AS deliveries;
