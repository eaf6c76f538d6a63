-- Content for everything.sql, and tables that a copy of rows could get wrong. Those with 20,000 rows count as large.
INSERT INTO users (email, name, active) SELECT 'u' || n || '@example.com', E'tab\t\\.\n' || n, n % 2 = 0 FROM generate_series(1, 50) n;
INSERT INTO admins (id, email, level) VALUES (900, 'root@example.com', 1);
INSERT INTO cache VALUES ('unlogged', '[1,2)');
INSERT INTO nothing DEFAULT VALUES;
INSERT INTO billing.events_sad_old (id, user_id, mood, day) VALUES (1, 1, 'sad', '2005-01-01');
INSERT INTO billing.events_rest (id, user_id, mood, day) VALUES (2, 2, '嬉しい', '2024-01-01');
SELECT nextval('billing.invoice_number'), setval('billing.events_id_seq', 7, false);
REFRESH MATERIALIZED VIEW user_names;
REFRESH MATERIALIZED VIEW name_count;

CREATE TABLE "Plain ""*"".x" (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, gone int, t text, b bytea, f float8, n numeric(9, 3), j jsonb, a text[],
    m mood, i interval, at timestamptz, twice float8 GENERATED ALWAYS AS (f * 2) STORED
);
ALTER TABLE "Plain ""*"".x" DROP gone;
INSERT INTO "Plain ""*"".x" (t, b, f, n, j, a, m, i, at)
SELECT 'größe ' || n, '\x00ff', n / 3.0, n / 7.0, '{"a": [1.10]}', '{NULL,"NULL"}', 'glad', '-1 day +1 hour', now() FROM generate_series(1, 20000) n;
CREATE TABLE heir () INHERITS ("Plain ""*"".x");
INSERT INTO heir (id) VALUES (-1);

CREATE FUNCTION inner_check(int) RETURNS bool LANGUAGE sql AS 'SELECT true';
CREATE FUNCTION outer_check(int) RETURNS bool LANGUAGE plpgsql AS 'BEGIN RETURN inner_check($1); END';
CREATE TABLE exotic (r regclass, moods mood[], amount billing.amount);
INSERT INTO exotic SELECT 'users', '{sad,glad}', (n, 'EUR')::billing.amount FROM generate_series(1, 20000) n;
CREATE TABLE checked (n int CHECK (outer_check(n)));
INSERT INTO checked VALUES (1);

CREATE TABLE hashed (m mood, filler text) PARTITION BY HASH (m);
CREATE TABLE hashed_0 PARTITION OF hashed FOR VALUES WITH (MODULUS 2, REMAINDER 0);
CREATE TABLE hashed_1 PARTITION OF hashed FOR VALUES WITH (MODULUS 2, REMAINDER 1);
INSERT INTO hashed SELECT m, repeat('x', 200) FROM unnest(enum_range(NULL::mood)) m, generate_series(1, 6000);

CREATE SCHEMA "DATA" CREATE TABLE t (id serial);
CREATE SCHEMA "SET" CREATE SEQUENCE s;
INSERT INTO "DATA".t DEFAULT VALUES;

SELECT lo_from_bytea(7001, convert_to(repeat('large', 100000), 'UTF8'));
GRANT SELECT ON LARGE OBJECT 7001 TO :ro;
COMMENT ON LARGE OBJECT 7001 IS 'The owner''s';
