-- +goose Up
ALTER TABLE branches
    -- Until then the quota does not stop the branch. An owner's restore into a new branch sets it.
    ADD COLUMN quota_exempt_until timestamptz,
    -- Its size with its scratch databases when the quota blocked it, and whether it has grown far past that.
    ADD COLUMN blocked_bytes bigint,
    ADD COLUMN grew_while_blocked boolean NOT NULL DEFAULT false;

-- Gateways give main's sessions some of its pg_settings as startup parameters.
CREATE TRIGGER branches_guards_routes AFTER UPDATE OF quota_exempt_until, grew_while_blocked, pg_settings ON branches
FOR EACH ROW EXECUTE FUNCTION notify_routes('project_id');
