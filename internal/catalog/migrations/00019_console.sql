-- +goose Up
-- The console's sessions and one-time links. Their secrets are not stored: each is its id, signed with the master key.
CREATE TABLE console_passes (
    id         text PRIMARY KEY,
    kind       text NOT NULL CHECK (kind IN ('session', 'link')),
    token_id   text NOT NULL REFERENCES tokens ON DELETE CASCADE,
    created_at timestamptz NOT NULL DEFAULT clock_timestamp(),
    expires_at timestamptz NOT NULL
);
CREATE INDEX console_passes_by_token ON console_passes (token_id, kind, created_at);
CREATE INDEX console_passes_by_expiry ON console_passes (expires_at);
