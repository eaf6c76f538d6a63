-- +goose Up
-- Gateways end the clients that a reset or restore has left without their database.
CREATE TRIGGER jobs_swapped_routes AFTER UPDATE OF swapped_at ON jobs
FOR EACH ROW EXECUTE FUNCTION notify_routes('project_id');
CREATE INDEX jobs_swapped ON jobs (branch_id, swapped_at) WHERE swapped_at IS NOT NULL;
