-- +goose Up
-- The PostgreSQL servers that branches live on. Each cluster is one, under its own id. Only clusters are registered and polled.
CREATE TABLE servers (
    id         text PRIMARY KEY,
    hosting    text NOT NULL CHECK (hosting IN ('shared')),
    cluster_id text REFERENCES clusters CHECK (cluster_id = id),
    CHECK ((hosting = 'shared') = (cluster_id IS NOT NULL))
);
INSERT INTO servers (id, hosting, cluster_id) SELECT id, 'shared', id FROM clusters;

-- +goose StatementBegin
CREATE FUNCTION add_server_of_cluster() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO servers (id, hosting, cluster_id) VALUES (NEW.id, 'shared', NEW.id);
    RETURN NULL;
END $$;
-- +goose StatementEnd

CREATE TRIGGER clusters_add_server AFTER INSERT ON clusters FOR EACH ROW EXECUTE FUNCTION add_server_of_cluster();

-- From here on, projects.cluster_id says only where main and new branches are placed.
ALTER TABLE branches ADD COLUMN server_id text REFERENCES servers;
UPDATE branches SET server_id = p.cluster_id FROM projects p WHERE p.id = branches.project_id;
ALTER TABLE branches ALTER COLUMN server_id SET NOT NULL;
CREATE INDEX branches_by_server ON branches (server_id);

CREATE TRIGGER branches_server_routes AFTER UPDATE OF server_id ON branches
FOR EACH ROW EXECUTE FUNCTION notify_routes('project_id');

-- An oid means something only within one server.
ALTER TABLE scratch_databases ADD COLUMN server_id text REFERENCES servers;
UPDATE scratch_databases SET server_id = p.cluster_id FROM projects p WHERE p.id = scratch_databases.project_id;
ALTER TABLE scratch_databases ALTER COLUMN server_id SET NOT NULL;
ALTER TABLE scratch_databases DROP CONSTRAINT scratch_databases_pkey, ADD PRIMARY KEY (project_id, server_id, database_oid);

ALTER TABLE sampling_clock DROP CONSTRAINT sampling_clock_cluster_id_fkey;
ALTER TABLE sampling_clock RENAME COLUMN cluster_id TO server_id;
ALTER TABLE sampling_clock ADD FOREIGN KEY (server_id) REFERENCES servers ON DELETE CASCADE;
