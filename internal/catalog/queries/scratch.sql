-- name: ListScratchToSample :many
SELECT * FROM scratch_databases WHERE server_id = @server_id AND project_id = ANY(@project_ids::text[]);

-- name: InsertFoundScratch :exec
-- Not on a dedicated server that is being deleted, where no later sample would forget it.
INSERT INTO scratch_databases (project_id, server_id, database_oid, name, size_bytes)
SELECT @project_id, @server_id, @database_oid, @name, @size_bytes
WHERE NOT EXISTS (SELECT FROM branches b WHERE b.server_id = @server_id AND b.hosting = 'dedicated' AND b.status IN ('deleting', 'deleted'))
ON CONFLICT (project_id, server_id, database_oid) DO UPDATE SET size_bytes = excluded.size_bytes;

-- name: UpdateSampledScratch :exec
UPDATE scratch_databases
SET name = @name, size_bytes = @size_bytes, last_connected_at = CASE WHEN @in_use::boolean THEN clock_timestamp() ELSE last_connected_at END
WHERE project_id = @project_id AND server_id = @server_id AND database_oid = @database_oid;

-- name: ForgetScratch :exec
DELETE FROM scratch_databases WHERE project_id = @project_id AND server_id = @server_id AND database_oid = ANY(@oids::bigint[]);

-- name: ListScratchOIDsOfBranch :many
-- All on a dedicated server are its branch's, also those that nobody has opened.
SELECT d.database_oid FROM scratch_databases d JOIN servers s ON s.id = d.server_id
WHERE (d.branch_id = @branch_id::text OR s.hosting = 'dedicated') AND d.server_id = @server_id;

-- name: ForgetScratchOfServer :exec
DELETE FROM scratch_databases WHERE project_id = @project_id AND server_id = @server_id;

-- name: ListProjectsWithOldScratch :many
SELECT DISTINCT p.id FROM projects p JOIN scratch_databases s ON s.project_id = p.id JOIN branches b ON b.server_id = s.server_id
WHERE p.host_id = @host_id::text AND b.hosting = 'dedicated' AND b.server_state = 'sleeping' AND s.last_connected_at < now() - interval '24 hours';

-- name: RenameScratch :exec
UPDATE scratch_databases SET name = @name WHERE project_id = @project_id AND server_id = @server_id AND database_oid = @database_oid;

-- name: ListAbandonedScratch :many
-- A drop that failed is tried again after an hour.
SELECT s.server_id, s.database_oid, s.name, s.size_bytes, coalesce(b.status = 'deleted', false)::boolean AS branch_deleted
FROM scratch_databases s LEFT JOIN branches b ON b.id = s.branch_id
WHERE s.project_id = $1 AND (s.last_connected_at < now() - interval '24 hours' OR b.status = 'deleted')
  AND NOT EXISTS (
    SELECT 1 FROM jobs j
    WHERE j.project_id = s.project_id AND j.kind = 'drop_scratch_database' AND j.args ->> 'name' = s.name AND j.args ->> 'server_id' = s.server_id
      AND (j.finished_at IS NULL OR (j.status = 'failed' AND j.finished_at > now() - interval '1 hour')));

-- name: GetScratchDropJob :one
SELECT * FROM jobs WHERE project_id = @project_id AND finished_at IS NULL AND kind = 'drop_scratch_database' AND args ->> 'name' = @name::text LIMIT 1;

-- name: GetScratchByName :one
SELECT * FROM scratch_databases WHERE project_id = $1 AND name = $2 ORDER BY seq DESC LIMIT 1;

-- name: ListScratchPage :many
SELECT * FROM scratch_databases WHERE project_id = @project_id AND seq > @after ORDER BY seq LIMIT @row_limit;
