-- name: ReportPasswordUses :exec
-- It waits for no password that is being deleted, and takes its rows in one order on all gateways.
INSERT INTO password_uses (credential_seq, port, used_at, address, application)
SELECT u.credential_seq, u.port, u.used_at, u.address, u.application
FROM (SELECT unnest(@credential_seqs::bigint[]) AS credential_seq, unnest(@ports::text[]) AS port, unnest(@times::timestamptz[]) AS used_at,
             unnest(@addresses::inet[]) AS address, unnest(@applications::text[]) AS application) u
JOIN credentials c ON c.seq = u.credential_seq
ORDER BY u.credential_seq, u.port
FOR KEY SHARE OF c SKIP LOCKED
ON CONFLICT (credential_seq, port) DO UPDATE SET used_at = excluded.used_at, address = excluded.address, application = excluded.application
WHERE excluded.used_at > password_uses.used_at;

-- name: NamePasswordHolders :many
SELECT u.id, u.email AS name FROM users u WHERE u.id = ANY (@ids::text[])
UNION ALL
SELECT t.id, t.name FROM tokens t WHERE t.id = ANY (@ids::text[]);
