-- +goose Up
-- One row for each process that has marked a store of backups as this installation's. A copy of the
-- catalog lacks the rows and the renewals that came after it, and so finds the store to be another's.
CREATE TABLE store_claims (
    id       text PRIMARY KEY,
    renewals bigint NOT NULL DEFAULT 1
);

-- Has a row if this catalog was restored for a rehearsal, which it then stays.
CREATE TABLE rehearsal (
    singleton boolean PRIMARY KEY DEFAULT true CHECK (singleton),
    id        text NOT NULL
);

-- What ALTER ROLE ... SET has stored for a project's roles, which no dump of a database holds.
CREATE TABLE role_settings (
    project_id text PRIMARY KEY REFERENCES projects ON DELETE CASCADE,
    settings   jsonb NOT NULL CHECK (jsonb_typeof(settings) = 'array'),
    read_at    timestamptz NOT NULL
);
