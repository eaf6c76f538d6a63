-- +goose Up
-- The transactions that have changed the catalog's state since it was last put in the backup store.
CREATE TABLE unsaved_changes (
    transaction_id bigint PRIMARY KEY DEFAULT txid_current(),
    changed_at     timestamptz NOT NULL DEFAULT clock_timestamp()
);

-- A row without what is measured or reported, which changes in an idle installation too. Null if nothing is left.
-- +goose StatementBegin
CREATE FUNCTION defining_part(table_name name, fields jsonb) RETURNS jsonb LANGUAGE sql IMMUTABLE AS $$
    SELECT CASE table_name
        WHEN 'projects' THEN fields - '{storage_used_bytes, noted_quota_state, last_activity_at}'::text[]
        WHEN 'branches' THEN fields - '{server_state, used_at, release_backends_until, blocked_bytes, grew_while_blocked}'::text[]
        WHEN 'hosts' THEN fields - '{checked_at, history_checked_at, error, free_bytes, size_bytes, memory_used_bytes}'::text[]
        WHEN 'scratch_databases' THEN fields - '{size_bytes, last_connected_at}'::text[]
        WHEN 'backups' THEN fields - 'next_trial_at'
        WHEN 'branch_history' THEN NULL
        WHEN 'jobs' THEN CASE WHEN fields ->> 'finished_at' IS NULL THEN fields -> 'args' END
        WHEN 'role_settings' THEN nullif(fields -> 'settings', '[]')
        ELSE fields END
$$;
-- +goose StatementEnd

-- After each migration, package catalog gives this trigger to the tables of the state that lack it.
-- +goose StatementBegin
CREATE FUNCTION note_state_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF defining_part(TG_TABLE_NAME, to_jsonb(OLD)) IS DISTINCT FROM defining_part(TG_TABLE_NAME, to_jsonb(NEW)) THEN
        INSERT INTO unsaved_changes DEFAULT VALUES ON CONFLICT DO NOTHING;
    END IF;
    RETURN NULL;
END $$;
-- +goose StatementEnd
