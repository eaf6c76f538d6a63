-- name: RenewStoreClaim :one
INSERT INTO store_claims (id) VALUES ($1) ON CONFLICT (id) DO UPDATE SET renewals = store_claims.renewals + 1
RETURNING renewals;

-- name: KnowsStoreClaim :one
-- A failover may have lost the last renewal.
SELECT EXISTS (SELECT FROM store_claims WHERE id = @id AND renewals + 1 >= @renewals::bigint);

-- name: ForgetStoreClaims :exec
DELETE FROM store_claims;

-- name: KnowsAnyStoredFile :one
SELECT (EXISTS (SELECT FROM projects WHERE id = ANY (@project_ids::text[]))
        OR EXISTS (SELECT FROM installation i, unnest(@catalog_backups::text[]) AS file
                   WHERE starts_with(file, format('catalog.%s.%s.', i.master_key_id, floor(extract(epoch FROM i.created_at))))))::boolean;

-- name: GetRehearsalID :one
-- Empty unless this is a rehearsal.
SELECT coalesce((SELECT id FROM rehearsal), '')::text;

-- name: BeginRehearsal :exec
-- It forgets the hosts' folders and addresses, since its master key would open the real ones.
WITH begun AS (INSERT INTO rehearsal (id) VALUES (@id) ON CONFLICT DO NOTHING RETURNING id)
UPDATE hosts h SET address = '', folder_id = 'none-' || h.seq FROM begun;
