-- +goose Up
-- Who a user is at an OpenID provider. A deleted user's row stays, and keeps that subject out.
CREATE TABLE user_subjects (
    issuer  text NOT NULL,
    subject text NOT NULL,
    user_id text NOT NULL REFERENCES users,
    PRIMARY KEY (issuer, subject),
    UNIQUE (user_id, issuer)
);
CREATE INDEX users_deleted_email ON users (lower(email)) WHERE deleted_at IS NOT NULL;

-- The attempts that have signed someone in, until they would be too old anyway.
CREATE TABLE used_sign_on_attempts (
    state      text PRIMARY KEY,
    expires_at timestamptz NOT NULL
);

-- Runs of `axm login` that wait for a browser's approval.
CREATE TABLE axm_logins (
    id             text PRIMARY KEY,
    -- PKCE's S256 challenge. Only axm has the verifier.
    challenge      text NOT NULL,
    -- Either axm listens on this port of the browser's machine, or it shows a code.
    port           integer,
    user_code_hash bytea UNIQUE,
    machine        text NOT NULL,
    address        inet NOT NULL,
    status         text NOT NULL DEFAULT 'pending' CHECK (status IN ('pending', 'approved', 'denied')),
    -- The user who has been shown the login, and the sign-in with which they decided.
    claimed_by     text REFERENCES users,
    decided_by     text REFERENCES tokens ON DELETE CASCADE,
    created_at     timestamptz NOT NULL DEFAULT clock_timestamp(),
    expires_at     timestamptz NOT NULL,
    CHECK (num_nonnulls(port, user_code_hash) = 1)
);
