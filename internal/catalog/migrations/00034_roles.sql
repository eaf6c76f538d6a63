-- +goose Up
-- The database roles of a dedicated branch, beside its project's three. The worker makes the server match them.
CREATE TABLE branch_roles (
    seq          bigint NOT NULL GENERATED ALWAYS AS IDENTITY UNIQUE,
    project_id   text NOT NULL REFERENCES projects ON DELETE CASCADE,
    branch_id    text NOT NULL REFERENCES branches ON DELETE CASCADE,
    -- As PostgreSQL has it.
    name         text NOT NULL CHECK (name NOT IN ('owner', 'rw', 'ro')),
    -- Only an active one takes logins.
    status       text NOT NULL CHECK (status IN ('creating', 'active', 'deleting')),
    login        boolean NOT NULL,
    replication  boolean NOT NULL,
    read_schemas text[] NOT NULL,
    grant_to     text[] NOT NULL,
    created_by   text NOT NULL,
    created_at   timestamptz NOT NULL DEFAULT clock_timestamp(),
    PRIMARY KEY (branch_id, name)
);
CREATE INDEX branch_roles_by_project ON branch_roles (project_id);
CREATE TRIGGER branch_roles_routes AFTER INSERT OR UPDATE OR DELETE ON branch_roles FOR EACH ROW EXECUTE FUNCTION notify_routes('project_id');

ALTER TABLE branches ADD COLUMN logical_replication boolean NOT NULL DEFAULT false;
CREATE TRIGGER branches_replication_routes AFTER UPDATE OF logical_replication ON branches FOR EACH ROW EXECUTE FUNCTION notify_routes('project_id');

ALTER TABLE credentials
    -- Beside the three, it can be a name in branch_roles.
    DROP CONSTRAINT credentials_role_check,
    -- The user or service token whose own password this is. Null for one that is shared.
    ADD COLUMN holder_id text;
CREATE INDEX credentials_by_holder ON credentials (holder_id) WHERE holder_id IS NOT NULL;

-- When a client last had each password in use on each port, as the gateways report it.
CREATE TABLE password_uses (
    credential_seq bigint NOT NULL REFERENCES credentials ON DELETE CASCADE,
    port           text NOT NULL CHECK (port IN ('direct', 'pooled')),
    used_at        timestamptz NOT NULL,
    address        inet NOT NULL,
    application    text NOT NULL,
    PRIMARY KEY (credential_seq, port)
);
