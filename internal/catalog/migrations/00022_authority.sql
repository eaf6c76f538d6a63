-- +goose Up
-- The generated certificate authority, so that clients trust every gateway and API server alike.
CREATE TABLE authority (
    singleton boolean PRIMARY KEY DEFAULT true CHECK (singleton),
    sealed    bytea NOT NULL
);
