-- +goose Up
ALTER TABLE backups
    -- When it was last restored, as a trial or for a user, and whether that was with its rows.
    ADD COLUMN verified_at timestamptz,
    ADD COLUMN verification text CHECK (verification IN ('schema', 'full')),
    -- Why its last trial failed, although its archive is whole. It can quote rows.
    ADD COLUMN trial_failure text,
    -- No trial starts before then, so that one that ends without a verdict is not repeated at once.
    ADD COLUMN next_trial_at timestamptz,
    ADD CHECK ((verified_at IS NULL) = (verification IS NULL));
