-- name: MarkJobSwapped :exec
UPDATE jobs SET swapped_at = clock_timestamp(), warnings = coalesce(@warnings::text[], '{}') WHERE id = @id;

-- name: SetBranchContent :exec
-- Without a source and a copy, the branch keeps those that it has.
UPDATE branches
SET source_branch_id = coalesce(sqlc.narg(source_branch_id), source_branch_id), copy = coalesce(sqlc.narg(copy), copy),
    pg_settings = @pg_settings, warnings = coalesce(@warnings::text[], '{}'), updated_at = clock_timestamp()
WHERE id = @id;

-- name: SetBranchSettings :one
UPDATE branches SET pg_settings = @pg_settings, updated_at = clock_timestamp() WHERE id = @id RETURNING *;

-- name: ReleaseBackends :exec
UPDATE branches SET release_backends_until = clock_timestamp() + make_interval(secs => @seconds::float8) WHERE id = @id;
