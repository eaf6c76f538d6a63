-- +goose Up
CREATE TABLE backups (
    id             text PRIMARY KEY,
    seq            bigint NOT NULL GENERATED ALWAYS AS IDENTITY,
    project_id     text NOT NULL REFERENCES projects ON DELETE CASCADE,
    -- No foreign key: a backup outlives its branch, whose slug it had when it was asked for.
    branch_id      text NOT NULL,
    branch_slug    text NOT NULL,
    kind           text NOT NULL CHECK (kind IN ('scheduled', 'manual', 'before_restore')),
    status         text NOT NULL DEFAULT 'creating'
                   CHECK (status IN ('creating', 'available', 'failed', 'deleting', 'deleted')),
    -- For before_restore, the job whose retired database it holds. No foreign key: jobs are pruned.
    restore_job_id text,
    -- Which store holds the archive, and under which key. Set before the first byte is written.
    store          text,
    store_key      text,
    -- The archive's length, and its checksum in lower-case hexadecimal.
    size_bytes     bigint,
    sha256         text CHECK (sha256 ~ '^[0-9a-f]{64}$'),
    -- The size of the database that was dumped, which a restore counts against the quota.
    database_bytes bigint NOT NULL DEFAULT 0,
    -- Only the copy pipeline reads it.
    manifest       bytea,
    -- The branch's, at the time of the dump. A restore brings them back.
    pg_settings    jsonb NOT NULL DEFAULT '{}' CHECK (jsonb_typeof(pg_settings) = 'object'),
    warnings       text[] NOT NULL DEFAULT '{}',
    -- Why it could not be made, or why the last try at deleting it failed.
    failure        text,
    -- The store may still hold its archive, although it is failed or deleted.
    needs_cleanup  boolean NOT NULL DEFAULT false,
    created_by     text NOT NULL,
    created_at     timestamptz NOT NULL DEFAULT clock_timestamp(),
    -- When it became available or failed.
    finished_at    timestamptz,
    -- Null if it stays until someone deletes it.
    expires_at     timestamptz,
    deleted_at     timestamptz,
    CHECK (status <> 'available' OR num_nulls(store, store_key, size_bytes, sha256, manifest) = 0),
    CHECK ((kind = 'before_restore') = (restore_job_id IS NOT NULL)),
    CHECK ((status = 'deleted') = (deleted_at IS NOT NULL))
);
CREATE INDEX backups_by_project ON backups (project_id, seq);
CREATE INDEX backups_by_branch ON backups (branch_id, seq);
CREATE INDEX backups_by_restore ON backups (restore_job_id) WHERE restore_job_id IS NOT NULL;
CREATE INDEX backups_to_expire ON backups (expires_at) WHERE status IN ('available', 'failed');

-- A deletion that fails leaves the backup deleting, with its failure, to be tried again.
CREATE TRIGGER backups_status_change BEFORE UPDATE OF status ON backups FOR EACH ROW
EXECUTE FUNCTION check_status_change(
    'creating>available', 'creating>failed', 'creating>deleting', 'available>deleting', 'failed>deleting',
    'failed>deleted', 'deleting>deleted');
