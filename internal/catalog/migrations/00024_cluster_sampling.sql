-- +goose Up
-- Each cluster has rounds of its own, so that a slow one delays no other's samples.
ALTER TABLE sampling_clock ADD COLUMN cluster_id text REFERENCES clusters ON DELETE CASCADE;
UPDATE sampling_clock SET cluster_id = (SELECT id FROM clusters WHERE is_default);
ALTER TABLE sampling_clock ALTER COLUMN cluster_id SET NOT NULL, ADD PRIMARY KEY (cluster_id);
