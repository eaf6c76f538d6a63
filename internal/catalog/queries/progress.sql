-- name: HoldAttempt :one
-- Finds no row once another worker has taken the job. Until the commit, none can.
SELECT * FROM jobs WHERE id = @id AND attempts = @attempts FOR NO KEY UPDATE;

-- name: SaveProgress :exec
UPDATE jobs SET progress_step = @step::text, progress_done_bytes = @done, progress_expected_bytes = @expected WHERE id = @id;

-- name: EndProgress :exec
UPDATE jobs SET progress_step = NULL, progress_done_bytes = 0, progress_expected_bytes = 0, warnings = warnings || @warnings::text[]
WHERE id = @id;

-- name: GetDeletionsOverJob :one
SELECT (p.status = 'deleting')::boolean AS project, coalesce(b.condemned, false)::boolean AS branch
FROM jobs j JOIN projects p ON p.id = j.project_id LEFT JOIN branches b ON b.id = j.branch_id
WHERE j.id = $1;
