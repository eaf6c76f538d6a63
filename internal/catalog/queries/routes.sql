-- name: ListRoutedProjects :many
SELECT id, app_key, env, status, cluster_id, network_mode, pool_mode, pool_size, quota_state, storage_used_bytes, storage_quota_gib
FROM projects WHERE status <> 'deleted';

-- name: FindRoutedProjects :many
SELECT id, app_key, env, status, cluster_id, network_mode, pool_mode, pool_size, quota_state, storage_used_bytes, storage_quota_gib
FROM projects
WHERE status <> 'deleted' AND (id = ANY (@ids::text[]) OR app_key = ANY (@app_keys::text[]));

-- name: ListRoutedRules :many
SELECT project_id, cidr, ports, expires_at FROM network_rules
WHERE project_id = ANY (@project_ids::text[]) ORDER BY seq;

-- name: ListRoutedBranches :many
-- While a rename is under way, the old name may be free in the cluster, or another database's.
SELECT b.id, b.project_id, b.slug, b.database_name, b.expires_at, b.release_backends_until, swap.swapped_at,
       b.quota_exempt_until, b.grew_while_blocked, b.pg_settings,
       (CASE WHEN b.status = 'active' AND b.id IN (
                 SELECT branch_id FROM jobs WHERE kind = 'rename_branch' AND started_at IS NOT NULL AND finished_at IS NULL)
             THEN 'renaming' ELSE b.status END)::text AS status
FROM branches b
LEFT JOIN jobs swap ON swap.id = (SELECT id FROM jobs WHERE branch_id = b.id AND swapped_at IS NOT NULL ORDER BY swapped_at DESC LIMIT 1)
WHERE b.project_id = ANY (@project_ids::text[]) AND b.status <> 'deleted' ORDER BY b.seq;

-- name: ListRoutedCredentials :many
SELECT branch_id, role, sealed, expires_at FROM credentials
WHERE project_id = ANY (@project_ids::text[]) ORDER BY seq;
