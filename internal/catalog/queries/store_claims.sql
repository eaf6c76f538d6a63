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
INSERT INTO rehearsal (id) VALUES ($1) ON CONFLICT DO NOTHING;
