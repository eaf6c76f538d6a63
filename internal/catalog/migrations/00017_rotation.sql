-- +goose Up
-- Null for the current password. A rotation sets it on the older ones, and never moves it later.
ALTER TABLE credentials ADD COLUMN expires_at timestamptz;

-- When a rotation replaced this branch token. It is shown no password that was made since.
ALTER TABLE tokens ADD COLUMN rotated_at timestamptz;
