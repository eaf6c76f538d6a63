-- +goose Up
-- Each cluster has rounds of its own, so that a slow one delays no other's samples.
ALTER TABLE sampling_clock ADD COLUMN cluster_id text REFERENCES clusters ON DELETE CASCADE;
UPDATE sampling_clock SET cluster_id = (SELECT id FROM clusters WHERE is_default);
ALTER TABLE sampling_clock ALTER COLUMN cluster_id SET NOT NULL, ADD PRIMARY KEY (cluster_id);

-- The workers that run, or did within the hour, so that they can tell whether they share a store for backups.
CREATE TABLE workers (
    id           text PRIMARY KEY,
    seen_at      timestamptz NOT NULL,
    -- Equal for workers that see the same archives. Empty while a worker is alone.
    store_id     text NOT NULL,
    -- For the operator: the folder and its machine, or the bucket.
    store_place  text NOT NULL
);

-- When a setback was last counted. More workers make more attempts, which must not use a job's up sooner.
ALTER TABLE jobs ADD COLUMN setback_at timestamptz;
