-- +goose Up

-- The workers that run dedicated servers. Each registers itself, and renews all but the first columns every few seconds.
CREATE TABLE hosts (
    -- The embedded host has the id of the default cluster, and opens and closes with that.
    id               text PRIMARY KEY,
    seq              bigint NOT NULL GENERATED ALWAYS AS IDENTITY UNIQUE,
    name             text NOT NULL,
    embedded         boolean NOT NULL,
    accepts_projects boolean NOT NULL DEFAULT true,
    -- Its folder holds the same random id. A restore gives the host another folder, and the old one no longer counts.
    folder_id        text NOT NULL,
    created_at       timestamptz NOT NULL DEFAULT clock_timestamp(),
    deleted_at       timestamptz,

    checked_at        timestamptz NOT NULL DEFAULT clock_timestamp(),
    -- Empty while it works.
    error             text NOT NULL DEFAULT '',
    -- It was given --host-dir, and so takes the children of new projects on any cluster.
    offered           boolean NOT NULL DEFAULT false,
    -- Where other processes reach its servers, as host:port. Empty if none can.
    address           text NOT NULL DEFAULT '',
    copy_on_write     boolean NOT NULL DEFAULT false,
    free_bytes        bigint NOT NULL DEFAULT 0,
    size_bytes        bigint NOT NULL DEFAULT 0,
    memory_bytes      bigint NOT NULL DEFAULT 0,
    memory_used_bytes bigint NOT NULL DEFAULT 0,
    -- What the budget is charged for one main.
    main_memory_bytes bigint NOT NULL DEFAULT 0,
    -- The max_connections of its servers.
    main_connections  integer NOT NULL DEFAULT 0,
    child_connections integer NOT NULL DEFAULT 0,
    -- Major versions of PostgreSQL, with the one for new projects first.
    versions          integer[] NOT NULL DEFAULT '{}',
    -- The names of the extensions that each version has.
    extensions        jsonb NOT NULL DEFAULT '{}',
    locales           text[] NOT NULL DEFAULT '{}'
);
CREATE UNIQUE INDEX hosts_name ON hosts (name) WHERE deleted_at IS NULL;

-- +goose StatementBegin
CREATE FUNCTION notify_all_routes() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM pg_notify('axiomdb_routes', '');
    RETURN NULL;
END $$;
-- +goose StatementEnd
CREATE TRIGGER hosts_routes AFTER UPDATE ON hosts FOR EACH ROW
WHEN ((OLD.address, OLD.folder_id, OLD.main_connections, OLD.child_connections, OLD.deleted_at) IS DISTINCT FROM
      (NEW.address, NEW.folder_id, NEW.main_connections, NEW.child_connections, NEW.deleted_at))
EXECUTE FUNCTION notify_all_routes();

-- A dedicated server has one branch for its whole life.
ALTER TABLE servers
    DROP CONSTRAINT servers_hosting_check,
    ADD CHECK (hosting IN ('shared', 'dedicated')),
    ADD COLUMN host_id text REFERENCES hosts,
    ADD CHECK ((hosting = 'dedicated') = (host_id IS NOT NULL));
CREATE INDEX servers_by_host ON servers (host_id);

-- cluster_id is where a project's shared branches go, and host_id where its dedicated ones do.
ALTER TABLE projects
    ALTER COLUMN cluster_id DROP NOT NULL,
    ADD COLUMN host_id text REFERENCES hosts,
    ADD COLUMN hosting text NOT NULL DEFAULT 'shared' CHECK (hosting IN ('shared', 'dedicated')),
    ADD COLUMN branch_hosting text NOT NULL DEFAULT 'shared' CHECK (branch_hosting IN ('shared', 'dedicated')),
    -- That of a dedicated main. A shared one has its cluster's.
    ADD COLUMN postgres_version integer,
    -- 0 for never.
    ADD COLUMN sleep_after_seconds bigint NOT NULL DEFAULT 300 CHECK (sleep_after_seconds >= 0),
    ADD COLUMN main_sleeps boolean NOT NULL DEFAULT false,
    ADD CHECK (cluster_id IS NOT NULL OR 'shared' NOT IN (hosting, branch_hosting)),
    ADD CHECK (host_id IS NOT NULL OR 'dedicated' NOT IN (hosting, branch_hosting));
UPDATE projects SET main_sleeps = true WHERE env = 'dev';
CREATE INDEX projects_by_host ON projects (host_id);
CREATE TRIGGER projects_sleep_routes AFTER UPDATE OF sleep_after_seconds, main_sleeps ON projects
FOR EACH ROW EXECUTE FUNCTION notify_routes('id');

ALTER TABLE branches
    -- Its server's.
    ADD COLUMN hosting text NOT NULL DEFAULT 'shared' CHECK (hosting IN ('shared', 'dedicated')),
    -- How it got its present content. Null for an empty main, and where that was not recorded.
    ADD COLUMN copy_method text CHECK (copy_method IN ('reflink', 'files', 'template', 'stream')),
    -- As its host last reported.
    ADD COLUMN server_state text NOT NULL DEFAULT 'running' CHECK (server_state IN ('running', 'sleeping', 'starting', 'failed')),
    -- For a server that does not run: nothing in it has changed since.
    ADD COLUMN used_at timestamptz;

-- A host measures the files of all of a project's dedicated branches at once.
ALTER TABLE branch_sampling
    -- The blocks that the branch shares with no other. Null where the file system does not tell.
    ADD COLUMN own_bytes bigint,
    -- What the quota counts in place of storage_bytes: the blocks that no older branch has.
    ADD COLUMN counted_bytes bigint,
    -- It was measured while its server did not run, and nothing has changed since.
    ADD COLUMN settled boolean NOT NULL DEFAULT false;

-- +goose StatementBegin
CREATE OR REPLACE FUNCTION total_storage(project text) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    -- The lock comes first, so that the sums see whatever its last holder wrote.
    PERFORM FROM projects WHERE id = project FOR NO KEY UPDATE;
    UPDATE projects SET storage_used_bytes =
        (SELECT coalesce(sum(coalesce(s.counted_bytes, s.storage_bytes)), 0) FROM branches b JOIN branch_sampling s ON s.branch_id = b.id
         WHERE b.project_id = project AND b.status <> 'deleted')
        + (SELECT coalesce(sum(size_bytes), 0) FROM scratch_databases WHERE project_id = project)
    WHERE id = project;
END $$;
-- +goose StatementEnd

-- The libc locale that a new main gets, and that a host needs for its children.
ALTER TABLE cluster_health ADD COLUMN lc_collate text NOT NULL DEFAULT 'C', ADD COLUMN lc_ctype text NOT NULL DEFAULT 'C';
