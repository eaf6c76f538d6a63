-- What PostgreSQL prints or numbers differently after a dump and restore.
CREATE DOMAIN grade AS varchar(2) DEFAULT 'a' CHECK (VALUE IN ('a', 'b'));
CREATE TABLE orders (
    id serial PRIMARY KEY,
    gone text,
    state varchar(20) CHECK (state IN ('new', 'it''s ], ARRAY[', NULL)),
    code char(3) CHECK (code NOT IN ('a', 'b')),
    amount numeric CHECK (amount BETWEEN 1 AND 9 AND amount <> 5 AND (id > 0 AND (id < 99 AND id <> 7))),
    open boolean GENERATED ALWAYS AS (state IN ('new', 'paid')) STORED,
    tags text[] DEFAULT ARRAY['a'::varchar, 'b'],
    at timestamptz DEFAULT '2020-01-01 12:00+02',
    CHECK (amount = ANY (ARRAY[1, -2, id + 1, abs(id), CASE WHEN id > 1 THEN 1 ELSE -id END, coalesce(id, 1)])),
    CHECK (amount = ANY (ARRAY[[1, 2], [3, id]])),
    CHECK (amount NOT BETWEEN SYMMETRIC 3 AND 4 OR id IN (amount, 1) OR (id, amount) = (1, 2) AND true),
    CHECK (tags <@ ARRAY[id, 2]::bigint[]::text[] OR tags = ARRAY[]::varchar[]::text[] OR tags = ARRAY[id > 1 AND true, id IS NULL]::text[]),
    EXCLUDE (id WITH =) WHERE (state IN ('a', 'b'))
) WITH (toast.autovacuum_enabled = off, fillfactor = 70, autovacuum_enabled = off);
ALTER TABLE orders DROP gone;
ALTER TABLE orders ADD note text DEFAULT 'none';
CREATE TABLE rush_orders (courier text) INHERITS (orders);
SELECT nextval('orders_id_seq'), nextval('billing.invoice_number');
CREATE INDEX orders_open ON orders ((state IN ('x', 'y'))) WHERE state IN ('new', 'paid') AND id BETWEEN 1 AND 5 AND open;
CREATE STATISTICS orders_states ON (state IN ('x', 'y')), (id BETWEEN 1 AND 5 AND open) FROM orders;
CREATE POLICY unpaid ON orders TO :ro, :rw USING (state IN ('new', 'due') AND id BETWEEN 1 AND 5 AND id IN (SELECT 1 UNION SELECT '2'));
CREATE TRIGGER paid BEFORE UPDATE ON orders FOR EACH ROW WHEN (OLD.id BETWEEN 1 AND 5 AND OLD.state IN ('a', 'b')) EXECUTE FUNCTION touch();
CREATE RULE quiet AS ON DELETE TO orders WHERE OLD.state IN ('a', 'b') DO INSTEAD NOTHING;
CREATE VIEW open_orders AS SELECT id, state FROM orders WHERE state IN ('new', 'paid') AND id BETWEEN 1 AND 5 AND open;
CREATE VIEW labels AS SELECT 'a' AS label, 1 AS n UNION ALL SELECT 'b', 2 UNION SELECT NULL, NULL;
CREATE MATERIALIZED VIEW kinds AS SELECT state FROM orders WHERE EXISTS (SELECT 'x') UNION SELECT 'other';
CREATE FUNCTION is_open(s varchar, strict boolean DEFAULT 1 BETWEEN 0 AND 2 AND true) RETURNS boolean
    BEGIN ATOMIC SELECT s IN ('new', 'paid') AND id BETWEEN 1 AND 5 FROM orders UNION SELECT NULL; END;
CREATE TYPE size AS ENUM ('s', 'l');
ALTER TYPE size ADD VALUE 'm' BEFORE 'l';
CREATE TABLE regranted (n int);
GRANT UPDATE (n) ON regranted TO :ro;
REVOKE UPDATE (n) ON regranted FROM :ro;
REVOKE ALL ON regranted FROM :rw;
GRANT SELECT ON regranted TO :rw;
GRANT EXECUTE ON FUNCTION touch TO PUBLIC;
CREATE TABLE billing.events_glad (day date CONSTRAINT events_day_check CHECK (day > '2000-01-01') NOT NULL, mood mood NOT NULL, user_id bigint, id int NOT NULL);
ALTER TABLE billing.events ATTACH PARTITION billing.events_glad FOR VALUES IN ('glad');
CREATE TABLE sorted (state varchar, n int) PARTITION BY RANGE ((state IN ('a', 'b') AND n BETWEEN 1 AND 2), state);
CREATE POLICY listed ON sorted USING (state IN (SELECT 'a' UNION SELECT 'b') AND EXISTS (SELECT 'x' FROM orders WHERE id = n));
CREATE RULE noted AS ON INSERT TO regranted DO ALSO INSERT INTO sorted (state) SELECT 'a' UNION SELECT 'b';
CREATE RULE told AS ON UPDATE TO regranted DO ALSO INSERT INTO sorted SELECT 'a', 1 WHERE EXISTS (SELECT 'x');
CREATE TABLE odd (
    a varchar(5) DEFAULT 'x'::text CHECK (CASE a WHEN 'a' THEN true END AND nullif(a, 'b') IS DISTINCT FROM 'c' AND a LIKE ANY (ARRAY['a%', 'b%'])),
    b bigint DEFAULT -1 CHECK (b IN (-1, 2, 3000000000) AND b > -5 AND greatest(b, 1, 2.5) > 0 AND -b < +3),
    c real DEFAULT 1e3 CHECK (c IN (1, 2.5) AND c BETWEEN -1.5 AND 1e10),
    d grade CHECK (d IN ('a', 'b') AND d::varchar(1) IN ('a', 'b')),
    e timestamp DEFAULT (now() AT TIME ZONE 'utc') CHECK (e::date IN ('2020-01-01', '2020-01-02') AND extract(year FROM e) IN (2020, 2021)),
    f varchar(3)[] DEFAULT ARRAY['a', 'b'] CHECK (f <@ ARRAY['a', 'b']::varchar(3)[] AND f && ARRAY[a, 'b']),
    g numeric(5, 2)[] DEFAULT ARRAY[1, 2] CHECK (trim(a) IN ('a', 'b') AND a || 'x' IN (a, 'b', 'c') AND (a, b) IN (('a', 1), ('b', 2))),
    h citext CHECK (h IN ('a', 'b') AND a COLLATE "C" IN ('a', 'b') AND a SIMILAR TO 'a%' AND NOT (a IN ('q', 'r') AND b BETWEEN 1 AND 2))
);
