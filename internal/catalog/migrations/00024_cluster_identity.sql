-- +goose Up
-- PostgreSQL's system identifier as last seen, which tells a server under another address. Empty if unknown.
ALTER TABLE clusters ADD COLUMN system_id text NOT NULL DEFAULT '';
CREATE INDEX projects_by_cluster ON projects (cluster_id);
