-- name: AddHistoryEvents :exec
INSERT INTO history_events (id, branch_id, at, lsn, kind, table_name, row_count)
SELECT e->>'id', b.id, (e->>'at')::timestamptz, (e->>'lsn')::bigint, e->>'kind', e->>'table', (e->>'rows')::bigint
FROM branches b, jsonb_array_elements(@events::jsonb) e
WHERE b.id = @branch_id
ON CONFLICT (id) DO NOTHING;

-- name: PruneHistoryEvents :exec
-- A table's own limit comes first, so that one busy table does not push out the events of the others.
WITH of_table AS (
    SELECT e.id, e.at, row_number() OVER (PARTITION BY e.table_name, e.kind ORDER BY e.at DESC, e.id DESC) AS place
    FROM history_events e JOIN branches b ON b.id = e.branch_id JOIN projects p ON p.id = b.project_id
    WHERE e.branch_id = @branch_id AND e.at >= now() - p.history_days * interval '24 hours'
), kept AS (
    SELECT t.id FROM of_table t WHERE t.place <= @per_table::integer ORDER BY t.at DESC, t.id DESC LIMIT @per_branch::integer
)
DELETE FROM history_events h WHERE h.branch_id = @branch_id AND h.id NOT IN (SELECT k.id FROM kept k);
