-- +goose Up
-- The next sample then looks into every branch, which gives rw and ro their own USAGE on schema public.
UPDATE branch_sampling SET tally = tally || '{"behind": true}';
