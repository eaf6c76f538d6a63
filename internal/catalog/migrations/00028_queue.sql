-- +goose Up
-- The jobs table is the queue. River's tables may be an application's, and then stay: if they are
-- in another schema of the search path, if the catalog is new, or if they hold another kind of job.
-- +goose StatementBegin
DO $$ BEGIN
    IF NOT EXISTS (SELECT FROM installation) OR to_regclass(format('%I.river_job', current_schema())) IS NULL THEN
        RETURN;
    ELSIF EXISTS (SELECT FROM river_job WHERE kind <> 'run_job') THEN
        RETURN;
    END IF;
    EXECUTE format('DROP TABLE IF EXISTS %1$I.river_job, %1$I.river_leader, %1$I.river_queue, %1$I.river_notification, %1$I.river_migration;
                    DROP FUNCTION IF EXISTS %1$I.river_job_state_in_bitmask;
                    DROP TYPE IF EXISTS %1$I.river_job_state', current_schema());
END $$;
-- +goose StatementEnd

ALTER TABLE branches
    -- Its database may have either name, so gateways let nobody in.
    ADD COLUMN renaming boolean NOT NULL DEFAULT false,
    -- When a reset or restore last put new content in place, and its job, which must never do so again.
    ADD COLUMN replaced_at timestamptz,
    ADD COLUMN replaced_by text;
UPDATE branches SET renaming = true
WHERE id IN (SELECT branch_id FROM jobs WHERE kind = 'rename_branch' AND started_at IS NOT NULL AND finished_at IS NULL);
UPDATE branches SET replaced_at = latest.swapped_at, replaced_by = latest.id
FROM (SELECT DISTINCT ON (branch_id) id, branch_id, swapped_at FROM jobs WHERE swapped_at IS NOT NULL ORDER BY branch_id, seq DESC) latest
WHERE latest.branch_id = branches.id;

CREATE TRIGGER branches_state_routes AFTER UPDATE OF renaming, replaced_at ON branches
FOR EACH ROW EXECUTE FUNCTION notify_routes('project_id');
DROP TRIGGER renames_routes ON jobs;
DROP TRIGGER jobs_swapped_routes ON jobs;

ALTER TABLE jobs
    -- Package jobs has a type for those of each kind. backup_id repeats one, for its foreign key.
    ADD COLUMN args jsonb NOT NULL DEFAULT '{}' CHECK (jsonb_typeof(args) = 'object'),
    -- Null unless the worker is reporting.
    ADD COLUMN progress jsonb;
UPDATE jobs SET
    args = jsonb_strip_nulls(jsonb_build_object(
               'source_branch_id', source_branch_id, 'copy', copy, 'backup_id', backup_id, 'reserved_bytes', nullif(reserved_bytes, 0),
               'name', extension, 'schema', extension_schema))
           -- Apart from the others, because its nulls remove settings.
           || CASE WHEN pg_settings IS NULL THEN '{}' ELSE jsonb_build_object('pg_settings', pg_settings) END,
    progress = CASE WHEN progress_step IS NOT NULL THEN
               jsonb_build_object('step', progress_step, 'done_bytes', progress_done_bytes, 'expected_bytes', progress_expected_bytes) END;
UPDATE jobs SET args = jsonb_strip_nulls(jsonb_build_object('name', d.name, 'oid', d.database_oid, 'server_id', p.cluster_id))
FROM scratch_drops d, projects p WHERE d.job_id = jobs.id AND p.id = jobs.project_id;

DROP TABLE scratch_drops;
ALTER TABLE jobs
    DROP COLUMN source_branch_id, DROP COLUMN copy, DROP COLUMN extension, DROP COLUMN extension_schema, DROP COLUMN pg_settings,
    DROP COLUMN reserved_bytes, DROP COLUMN swapped_at,
    DROP COLUMN progress_step, DROP COLUMN progress_done_bytes, DROP COLUMN progress_expected_bytes;

-- +goose StatementBegin
CREATE FUNCTION notify_job_ready() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM pg_notify('axiomdb_queue', NEW.id);
    RETURN NULL;
END $$;
-- +goose StatementEnd

CREATE TRIGGER jobs_queued AFTER INSERT ON jobs FOR EACH ROW EXECUTE FUNCTION notify_job_ready();
