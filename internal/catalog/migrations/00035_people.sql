-- +goose Up
ALTER TABLE team_members DROP CONSTRAINT team_members_role_check, ADD CHECK (role IN ('viewer', 'developer', 'member', 'owner'));

ALTER TABLE tokens
    -- The token that made this user or service token. Null if none did, or if it is not known which of a user's did.
    ADD COLUMN parent_id text,
    -- The user or service token whose own branch token this is. Null for one that is shared.
    ADD COLUMN holder_id text,
    DROP CONSTRAINT tokens_claims,
    ADD CONSTRAINT tokens_claims CHECK (CASE kind
        WHEN 'user' THEN user_id IS NOT NULL AND num_nonnulls(project_id, branch_id, role) = 0
        WHEN 'service' THEN num_nulls(project_id, role) = 0 AND num_nonnulls(user_id, branch_id) = 0
                            AND role IN ('viewer', 'developer', 'member', 'owner', 'ci')
        WHEN 'branch' THEN num_nulls(project_id, branch_id, role) = 0 AND user_id IS NULL
                           AND role IN ('owner', 'rw', 'ro')
        ELSE false END);
CREATE INDEX tokens_by_parent ON tokens (parent_id) WHERE parent_id IS NOT NULL;
CREATE INDEX tokens_by_holder ON tokens (holder_id) WHERE holder_id IS NOT NULL;
CREATE INDEX tokens_by_maker ON tokens (created_by) WHERE kind <> 'branch';

-- created_by names a service token itself. Of a user's tokens, the parent is the only one that worked
-- at the time. Those made with the master key all count alike, so any of them will do.
UPDATE tokens SET parent_id = created_by WHERE kind <> 'branch' AND created_by IN (SELECT id FROM tokens);
UPDATE tokens made SET parent_id = (
    SELECT max(t.id) FROM tokens t
    WHERE t.user_id = made.created_by AND t.seq < made.seq AND least(t.expires_at, t.revoked_at) > made.created_at
    HAVING count(*) = 1 OR bool_and(t.created_by = 'system'))
WHERE kind <> 'branch' AND parent_id IS NULL;

-- Earlier releases left a user's service tokens working when the user was deleted, removed or demoted.
-- Such a token could read the passwords that a rotation makes. The shared passwords that it has read stay.
WITH RECURSIVE orphans (id) AS (
    SELECT t.id FROM tokens t JOIN users u ON u.id = t.created_by
    LEFT JOIN team_members m ON m.user_id = u.id AND m.project_id = t.project_id
    WHERE t.kind = 'service' AND (u.deleted_at IS NOT NULL OR
          (u.admin OR m.role = 'owner' OR m.role = 'member' AND t.role <> 'owner' OR m.role = t.role) IS NOT TRUE)
    UNION
    SELECT t.id FROM tokens t JOIN orphans o ON t.parent_id = o.id),
revoked AS (UPDATE tokens SET revoked_at = now() WHERE id IN (SELECT id FROM orphans) AND revoked_at IS NULL AND expires_at > now() RETURNING *)
INSERT INTO audit_events (id, event, project_id, actor_id, metadata)
SELECT 'evt_' || translate(left(md5(id), 16), '0189', 'wxyz'), 'TOKEN_REVOKED', project_id, 'system',
       jsonb_build_object('token_id', id, 'kind', kind, 'name', name, 'user_id', user_id, 'role', role, 'expires_at', expires_at)
FROM revoked ORDER BY seq;

-- A token's last request, to within a minute.
CREATE TABLE token_uses (
    token_id    text PRIMARY KEY REFERENCES tokens ON DELETE CASCADE,
    used_at     timestamptz NOT NULL,
    address     inet NOT NULL,
    application text NOT NULL
);

-- The users and service tokens that were shown a shared password. The audit trail would forget them in time.
CREATE TABLE shared_password_readers (
    reader_id      text NOT NULL,
    credential_seq bigint NOT NULL REFERENCES credentials ON DELETE CASCADE,
    PRIMARY KEY (reader_id, credential_seq)
);
CREATE INDEX shared_password_readers_by_password ON shared_password_readers (credential_seq);
INSERT INTO shared_password_readers
SELECT e.actor_id, c.seq FROM credentials c JOIN audit_events e ON e.branch_id = c.branch_id AND e.occurred_at >= c.created_at
WHERE c.holder_id IS NULL AND e.event IN ('CREDENTIALS_VIEWED', 'CREDENTIALS_ROTATED')
UNION
SELECT b.created_by, c.seq FROM credentials c JOIN branches b ON b.id = c.branch_id WHERE c.holder_id IS NULL
UNION
SELECT t.created_by, c.seq FROM credentials c JOIN tokens t ON t.branch_id = c.branch_id WHERE c.holder_id IS NULL AND t.created_at >= c.created_at;

ALTER TABLE branches
    -- The most that its content, or content that is on its way into it, may hold.
    ADD COLUMN holds text NOT NULL DEFAULT 'real' CHECK (holds IN ('schema', 'masked', 'real')),
    -- When a replacement last took real rows away. Its history before then may have them.
    ADD COLUMN real_until timestamptz,
    -- Schema copies of earlier releases got production's user mappings, so their data copies and backups count as real.
    ADD COLUMN has_old_mappings boolean NOT NULL DEFAULT false,
    ADD CHECK (holds = 'real' OR NOT protected);
ALTER TABLE backups ADD COLUMN holds text NOT NULL DEFAULT 'real' CHECK (holds IN ('schema', 'masked', 'real'));

-- Only a branch that provably never had rows is marked so. A restore in place leaves its column copy as it was.
UPDATE branches SET holds = 'schema', has_old_mappings = true
WHERE created_by_ci
   OR copy = 'schema' AND id IN (
      SELECT branch_id FROM audit_events WHERE event = 'BRANCH_CREATED'
      EXCEPT SELECT branch_id FROM audit_events
             WHERE event IN ('BRANCH_RESTORED', 'BRANCH_REWOUND') OR event IN ('BRANCH_CREATED', 'BRANCH_RESET') AND metadata ->> 'copy' <> 'schema'
      EXCEPT SELECT branch_id FROM jobs WHERE args ->> 'copy' <> 'schema' OR kind = 'restore_branch'
      EXCEPT SELECT branch_id FROM backups WHERE kind = 'before_restore');
