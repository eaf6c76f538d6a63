-- +goose Up
-- Package quota derives the state from these two columns. A route holds them only while the project is
-- over its quota, so the samples of all other projects reload nothing.
DROP TRIGGER projects_quota_routes ON projects;
ALTER TABLE projects DROP COLUMN quota_state;

CREATE TRIGGER projects_quota_routes AFTER UPDATE OF storage_used_bytes, storage_quota_gib ON projects FOR EACH ROW
WHEN ((OLD.storage_used_bytes > OLD.storage_quota_gib * 1073741824 OR NEW.storage_used_bytes > NEW.storage_quota_gib * 1073741824)
      AND (OLD.storage_used_bytes, OLD.storage_quota_gib) <> (NEW.storage_used_bytes, NEW.storage_quota_gib))
EXECUTE FUNCTION notify_routes('id');
