-- name: RenewGateway :many
-- Returns the other gateways.
WITH renewed AS (
    INSERT INTO gateways (id, home) VALUES (@id, @home) ON CONFLICT (id) DO UPDATE SET seen_at = clock_timestamp()
)
SELECT g.id FROM live_gateways g WHERE g.id <> @id;

-- name: RemoveGateway :exec
DELETE FROM gateways WHERE id = $1;

-- name: RemoveGatewaysAt :many
DELETE FROM gateways WHERE home = $1 RETURNING id;

-- name: PruneGateways :exec
WITH unread AS (DELETE FROM gateway_answers WHERE answered_at < now() - interval '1min')
DELETE FROM gateways WHERE seen_at < now() - interval '1min';

-- name: TellGateways :exec
SELECT pg_notify('axiomdb_gateways', @message::text);

-- name: SaveGatewayAnswer :exec
INSERT INTO gateway_answers (question_id, gateway_id, answer) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING;

-- name: TakeGatewayAnswers :many
-- Has a row without an answer for each gateway that is alive.
WITH taken AS (DELETE FROM gateway_answers WHERE question_id = $1 RETURNING gateway_id, answer)
SELECT gateway_id, answer FROM taken
UNION ALL
SELECT id, NULL FROM live_gateways;
