-- +goose Up
-- 0 keeps no history.
ALTER TABLE projects ADD COLUMN history_days integer NOT NULL DEFAULT 7 CHECK (history_days >= 0);
CREATE TRIGGER projects_history_routes AFTER UPDATE OF history_days ON projects FOR EACH ROW EXECUTE FUNCTION notify_routes('id');

-- A child has asked for history. A dedicated main needs not.
ALTER TABLE branches ADD COLUMN wants_history boolean NOT NULL DEFAULT false;
CREATE TRIGGER branches_history_routes AFTER UPDATE OF wants_history ON branches FOR EACH ROW EXECUTE FUNCTION notify_routes('project_id');

-- The moment up to which the host has found nothing new in the branches whose history is caught up.
ALTER TABLE hosts ADD COLUMN history_checked_at timestamptz;

-- What a host reports of a branch's history. The host's folder and the store hold the record itself.
CREATE TABLE branch_history (
    branch_id      text PRIMARY KEY REFERENCES branches ON DELETE CASCADE,
    -- The moments that can be reached, oldest first. They may begin before history_days.
    spans          jsonb NOT NULL,
    -- The rewinds, resets and restores, oldest first.
    replacements   jsonb NOT NULL,
    -- The store alone has every commit before this. Null until it has a base backup.
    archived_until timestamptz,
    caught_up      boolean NOT NULL,
    bytes          bigint NOT NULL,
    -- Empty while all is well.
    problem        text NOT NULL,
    verified_at    timestamptz,
    verify_after   timestamptz NOT NULL DEFAULT clock_timestamp() + interval '1 hour'
);

-- Committed transactions that someone may want to undo, with a row for each table and kind.
CREATE TABLE history_events (
    id         text PRIMARY KEY,
    branch_id  text NOT NULL REFERENCES branches ON DELETE CASCADE,
    at         timestamptz NOT NULL,
    -- Where its commit record begins in the WAL.
    lsn        bigint NOT NULL,
    kind       text NOT NULL CHECK (kind IN ('delete', 'update', 'truncate', 'drop')),
    -- Null for a table that was gone before its name was read.
    table_name text,
    row_count  bigint
);
CREATE INDEX history_events_by_time ON history_events (branch_id, at DESC, id DESC);
