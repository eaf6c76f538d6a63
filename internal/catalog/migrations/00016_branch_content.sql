-- +goose Up
ALTER TABLE branches
    -- What it got from its source when it was made or last reset; data for one made from a backup. Null for main.
    ADD COLUMN copy text CHECK (copy IN ('schema', 'data')),
    -- Its database's defaults, as text by name. A worker writes them once the cluster has them.
    ADD COLUMN pg_settings jsonb NOT NULL DEFAULT '{}' CHECK (jsonb_typeof(pg_settings) = 'object'),
    -- Until then, gateways keep no idle backend in a pool of this branch that has no clients.
    ADD COLUMN release_backends_until timestamptz;
UPDATE branches SET copy = 'schema' WHERE NOT protected;

CREATE TRIGGER branches_release_routes AFTER UPDATE OF release_backends_until ON branches
FOR EACH ROW EXECUTE FUNCTION notify_routes('project_id');

ALTER TABLE jobs
    -- For reset_branch, and for create_branch unless it restores a backup: the branch to copy.
    ADD COLUMN source_branch_id text,
    ADD COLUMN copy text CHECK (copy IN ('schema', 'data')),
    -- What create_backup fills, delete_backup removes, and restore_branch or create_branch restores.
    ADD COLUMN backup_id text REFERENCES backups ON DELETE SET NULL,
    -- For install_extension. Without a schema, the extension goes to its own, or else to public.
    ADD COLUMN extension text,
    ADD COLUMN extension_schema text,
    -- For configure_branch: the settings to change, where null removes one. The others stay.
    ADD COLUMN pg_settings jsonb CHECK (jsonb_typeof(pg_settings) = 'object'),
    -- How large the job is expected to leave its branch. It counts against the quota until a sample has seen the result.
    ADD COLUMN reserved_bytes bigint NOT NULL DEFAULT 0,
    -- Null until the worker reports. Expected bytes are an estimate, and 0 if there is none.
    ADD COLUMN progress_step text,
    ADD COLUMN progress_done_bytes bigint NOT NULL DEFAULT 0,
    ADD COLUMN progress_expected_bytes bigint NOT NULL DEFAULT 0,
    ADD COLUMN warnings text[] NOT NULL DEFAULT '{}',
    -- When a reset or restore was found to have put the new content in place. It must never do so again.
    ADD COLUMN swapped_at timestamptz;
UPDATE jobs SET source_branch_id = branches.source_branch_id, copy = 'schema'
FROM branches WHERE branches.id = jobs.branch_id AND jobs.kind = 'create_branch';
CREATE INDEX jobs_by_backup ON jobs (backup_id) WHERE backup_id IS NOT NULL;
CREATE INDEX jobs_with_reservation ON jobs (project_id) WHERE reserved_bytes > 0;
