-- name: ListTokenFamily :many
-- A token, or a user's own tokens and those that they made, with all that descend from them. Parents come first.
WITH RECURSIVE family (id) AS (
    SELECT t.id FROM tokens t WHERE t.id = @id::text OR t.user_id = @id OR t.created_by = @id AND t.kind <> 'branch'
    UNION
    SELECT t.id FROM tokens t JOIN family f ON t.parent_id = f.id)
SELECT t.* FROM tokens t JOIN family f ON f.id = t.id ORDER BY t.seq;

-- name: ListHoldersOfBranch :many
-- Those with a password or a token of the branch, and their role in its project, which is empty if they have none.
SELECT h.id::text AS id, coalesce(CASE WHEN u.admin AND u.deleted_at IS NULL THEN 'owner' END, m.role, t.role, '')::text AS role
FROM (SELECT c.holder_id AS id FROM credentials c WHERE c.branch_id = @branch_id::text
      UNION SELECT k.holder_id FROM tokens k WHERE k.branch_id = @branch_id AND k.revoked_at IS NULL) h
LEFT JOIN users u ON u.id = h.id
LEFT JOIN team_members m ON m.user_id = h.id AND m.project_id = @project_id::text
LEFT JOIN tokens t ON t.id = h.id AND t.revoked_at IS NULL
WHERE h.id IS NOT NULL;

-- name: ListHeldPasswords :many
-- The working passwords that are the holders' own, or shared ones that they were shown.
WITH held (seq, holder_id) AS (
    SELECT c.seq, c.holder_id FROM credentials c WHERE c.holder_id = ANY (@holder_ids::text[])
    UNION ALL
    SELECT r.credential_seq, r.reader_id FROM shared_password_readers r WHERE r.reader_id = ANY (@holder_ids::text[]))
SELECT c.seq, c.role, held.holder_id::text AS holder_id, (c.holder_id IS NULL)::boolean AS shared, coalesce(u.email, t.name, '')::text AS holder,
       sqlc.embed(b), p.app_key, p.env, coalesce(r.replication, false)::boolean AS replicates,
       (p.env = 'prod' AND b.protected AND EXISTS (
           SELECT FROM password_uses x WHERE x.credential_seq = c.seq AND x.port = 'pooled' AND x.used_at > now() - interval '1 hour'))::boolean AS in_production
FROM held JOIN credentials c ON c.seq = held.seq JOIN branches b ON b.id = c.branch_id JOIN projects p ON p.id = c.project_id
LEFT JOIN branch_roles r ON r.branch_id = c.branch_id AND r.name = c.role
LEFT JOIN users u ON u.id = held.holder_id LEFT JOIN tokens t ON t.id = held.holder_id
WHERE (c.expires_at IS NULL OR c.expires_at > clock_timestamp()) AND (sqlc.narg(project_id)::text IS NULL OR c.project_id = sqlc.narg(project_id))
ORDER BY b.seq, c.seq;

-- name: ListHeldBranchTokens :many
SELECT sqlc.embed(t), sqlc.embed(b) FROM tokens t JOIN branches b ON b.id = t.branch_id
WHERE t.holder_id = ANY (@holder_ids::text[]) AND t.revoked_at IS NULL AND t.expires_at > clock_timestamp()
  AND (sqlc.narg(project_id)::text IS NULL OR t.project_id = sqlc.narg(project_id))
ORDER BY t.seq;

-- name: ListLastPasswordUses :many
SELECT DISTINCT ON (credential_seq) credential_seq, port, used_at, address, application FROM password_uses
WHERE credential_seq = ANY (@seqs::bigint[]) ORDER BY credential_seq, used_at DESC;

-- name: ListTokenUses :many
SELECT * FROM token_uses WHERE token_id = ANY (@ids::text[]);

-- name: NoteTokenUse :exec
INSERT INTO token_uses (token_id, used_at, address, application) VALUES ($1, clock_timestamp(), $2, $3)
ON CONFLICT (token_id) DO UPDATE SET used_at = excluded.used_at, address = excluded.address, application = excluded.application;

-- name: CountSessionsOfTokens :one
SELECT count(*) FROM console_passes WHERE token_id = ANY (@ids::text[]) AND kind = 'session' AND expires_at > clock_timestamp();

-- name: LockProjects :many
SELECT * FROM projects WHERE id = ANY (@ids::text[]) ORDER BY id FOR NO KEY UPDATE;

-- name: TryLockProjects :many
-- Leaves out those that another transaction holds.
SELECT id FROM projects WHERE id = ANY (@ids::text[]) FOR NO KEY UPDATE SKIP LOCKED;

-- name: RevokeTokens :exec
UPDATE tokens SET revoked_at = @now::timestamptz WHERE id = ANY (@ids::text[]) AND revoked_at IS NULL;

-- name: ExpirePasswords :exec
UPDATE credentials SET expires_at = least(expires_at, @until::timestamptz) WHERE seq = ANY (@seqs::bigint[]);

-- name: DeletePasswords :exec
DELETE FROM credentials WHERE seq = ANY (@seqs::bigint[]);

-- name: ShutDevelopersOut :exec
-- For a branch that turns out to hold real rows. It also ends the overlaps of those who have left.
WITH marked AS (UPDATE branches b SET holds = 'real' WHERE b.id = @id::text RETURNING b.project_id),
     readers AS (SELECT m.user_id AS id FROM team_members m JOIN marked USING (project_id) WHERE m.role IN ('member', 'owner')
                 UNION ALL SELECT t.id FROM tokens t JOIN marked USING (project_id) WHERE t.kind = 'service' AND t.role IN ('member', 'owner')
                 UNION ALL SELECT u.id FROM users u WHERE u.admin),
     passwords AS (DELETE FROM credentials c WHERE c.branch_id = @id::text AND c.holder_id NOT IN (SELECT r.id FROM readers r))
UPDATE tokens k SET revoked_at = clock_timestamp() WHERE k.branch_id = @id::text AND k.revoked_at IS NULL AND k.holder_id NOT IN (SELECT r.id FROM readers r);
