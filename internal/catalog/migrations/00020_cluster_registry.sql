-- +goose Up
ALTER TABLE clusters
    ADD COLUMN seq              bigint NOT NULL GENERATED ALWAYS AS IDENTITY UNIQUE,
    -- Null for a default cluster that is embedded, or that no program has been given.
    ADD COLUMN sealed_url       bytea,
    -- PEM. Empty if the URL names a file, or the system's authorities serve.
    ADD COLUMN ca_certificate   text NOT NULL DEFAULT '',
    ADD COLUMN accepts_projects boolean NOT NULL DEFAULT true,
    -- Deleted projects still name their cluster, so its row stays.
    ADD COLUMN deleted_at       timestamptz,
    DROP CONSTRAINT clusters_name_key;
CREATE UNIQUE INDEX clusters_name ON clusters (name) WHERE deleted_at IS NULL;

-- What a worker last saw. The figures stay as they were while the cluster is down.
CREATE TABLE cluster_health (
    cluster_id      text PRIMARY KEY REFERENCES clusters,
    checked_at      timestamptz NOT NULL,
    -- Empty while it answers.
    error           text NOT NULL DEFAULT '',
    version         text NOT NULL DEFAULT '',
    primary_host    text NOT NULL DEFAULT '',
    max_connections int NOT NULL DEFAULT 0,
    connections     int NOT NULL DEFAULT 0
);

-- +goose StatementBegin
CREATE FUNCTION notify_clusters() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM pg_notify('axiomdb_routes', ''), pg_notify('axiomdb_clusters', NEW.id);
    RETURN NULL;
END $$;
-- +goose StatementEnd

CREATE TRIGGER clusters_changed AFTER INSERT OR UPDATE OF sealed_url, ca_certificate, deleted_at ON clusters
FOR EACH ROW EXECUTE FUNCTION notify_clusters();
