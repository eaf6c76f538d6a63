-- name: ClaimScratchDatabase :one
INSERT INTO scratch_databases (project_id, server_id, database_oid, name, branch_id) VALUES (@project_id, @server_id, @database_oid, @name, @branch_id::text)
ON CONFLICT (project_id, server_id, database_oid) DO UPDATE
SET name = excluded.name, branch_id = coalesce(scratch_databases.branch_id, excluded.branch_id), last_connected_at = clock_timestamp()
RETURNING branch_id::text;

-- name: ReportReadings :exec
-- Adds what is new since this gateway's last report. A branch that has been purged is passed over.
WITH reading AS (
    SELECT unnest(@branch_ids::text[]) AS branch_id, unnest(@open_connections::integer[]) AS open_connections,
           unnest(@connections::bigint[]) AS connections, unnest(@connection_seconds::double precision[]) AS connection_seconds,
           unnest(@bytes_in::bigint[]) AS bytes_in, unnest(@bytes_out::bigint[]) AS bytes_out
), news AS (
    SELECT b.project_id, r.branch_id, r.connections - coalesce(old.connections, 0) AS connections,
           r.connection_seconds - coalesce(old.connection_seconds, 0) AS connection_seconds,
           r.bytes_in - coalesce(old.bytes_in, 0) AS bytes_in, r.bytes_out - coalesce(old.bytes_out, 0) AS bytes_out
    FROM reading r JOIN branches b ON b.id = r.branch_id
    LEFT JOIN gateway_readings old ON old.branch_id = r.branch_id AND old.gateway_id = @gateway_id
), saved AS (
    INSERT INTO gateway_readings (gateway_id, branch_id, open_connections, connections, connection_seconds, bytes_in, bytes_out)
    SELECT @gateway_id, r.branch_id, r.open_connections, r.connections, r.connection_seconds, r.bytes_in, r.bytes_out
    FROM reading r WHERE r.branch_id IN (SELECT branch_id FROM news)
    ON CONFLICT (branch_id, gateway_id) DO UPDATE
    SET open_connections = excluded.open_connections, connections = excluded.connections, connection_seconds = excluded.connection_seconds,
        bytes_in = excluded.bytes_in, bytes_out = excluded.bytes_out, reported_at = clock_timestamp()
), totals AS (
    INSERT INTO branch_connections (branch_id, total) SELECT branch_id, connections FROM news WHERE connections > 0 ORDER BY branch_id
    ON CONFLICT (branch_id) DO UPDATE SET total = branch_connections.total + excluded.total
), touched AS (
    -- A project that is locked is being changed, which is activity too.
    UPDATE projects SET last_activity_at = clock_timestamp()
    WHERE id IN (SELECT p.id FROM projects p WHERE p.id IN (SELECT project_id FROM news WHERE connections > 0) FOR NO KEY UPDATE SKIP LOCKED)
)
INSERT INTO usage_hours (project_id, hour, connections, connection_seconds, bytes_in, bytes_out)
SELECT project_id, date_trunc('hour', now(), 'UTC'), sum(connections), sum(connection_seconds), sum(bytes_in), sum(bytes_out)
FROM news GROUP BY project_id ORDER BY project_id
ON CONFLICT (project_id, hour) DO UPDATE
SET connections = usage_hours.connections + excluded.connections, connection_seconds = usage_hours.connection_seconds + excluded.connection_seconds,
    bytes_in = usage_hours.bytes_in + excluded.bytes_in, bytes_out = usage_hours.bytes_out + excluded.bytes_out;

-- name: PruneGatewayReadings :exec
-- A running gateway repeats all its readings every hour.
DELETE FROM gateway_readings WHERE reported_at < now() - interval '7 days' AND gateway_id <> $1;

-- name: AskToRestorePasswords :exec
SELECT pg_notify('axiomdb_passwords', @project_id::text);
