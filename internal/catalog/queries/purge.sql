-- name: ListProjectsWithOldRecords :many
-- No retention is shorter than a day. A deleted project has a deleted main.
SELECT DISTINCT project_id FROM branches WHERE status = 'deleted' AND deleted_at < now() - interval '1 day';

-- name: PurgeProject :exec
-- A record stays for as long as it is all that explains something in the cluster or in a store.
DELETE FROM projects p
WHERE p.id = @id AND p.deleted_at < now() - make_interval(days => @days::integer) AND NOT p.needs_cleanup
  AND NOT EXISTS (SELECT 1 FROM branches b WHERE b.project_id = p.id AND b.needs_cleanup)
  AND NOT EXISTS (SELECT 1 FROM backups k WHERE k.project_id = p.id AND k.needs_cleanup);

-- name: PurgeChildBranches :exec
DELETE FROM branches
WHERE project_id = @project_id AND deleted_at < now() - make_interval(days => @days::integer) AND NOT needs_cleanup AND NOT protected;

-- name: PurgeBackups :exec
DELETE FROM backups WHERE deleted_at < now() - make_interval(days => @days::integer) AND NOT needs_cleanup;

-- name: DropOldAuditPartitions :exec
SELECT drop_old_audit_partitions(@months::integer);
