-- +goose Up
-- Package quota derives the state from these two columns, so gateways hear of every change to them.
DROP TRIGGER projects_quota_routes ON projects;
ALTER TABLE projects DROP COLUMN quota_state;

CREATE TRIGGER projects_quota_routes AFTER UPDATE OF storage_used_bytes, storage_quota_gib ON projects FOR EACH ROW
WHEN ((OLD.storage_used_bytes, OLD.storage_quota_gib) <> (NEW.storage_used_bytes, NEW.storage_quota_gib))
EXECUTE FUNCTION notify_routes('id');
