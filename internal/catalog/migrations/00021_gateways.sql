-- +goose Up
-- Both tables are written often and matter for seconds, so they stay out of the write-ahead log.

-- Each run of a gateway renews its row every second.
CREATE UNLOGGED TABLE gateways (
    id      text PRIMARY KEY,
    -- Its machine and data folder.
    home    text NOT NULL,
    seen_at timestamptz NOT NULL DEFAULT clock_timestamp()
);

CREATE VIEW live_gateways AS SELECT id FROM gateways WHERE seen_at > clock_timestamp() - interval '5s';

-- Questions go to the gateways as notifications, for which a list of clients is too long.
CREATE UNLOGGED TABLE gateway_answers (
    question_id text NOT NULL,
    gateway_id  text NOT NULL,
    answer      bytea NOT NULL,
    answered_at timestamptz NOT NULL DEFAULT clock_timestamp(),
    PRIMARY KEY (question_id, gateway_id)
);
