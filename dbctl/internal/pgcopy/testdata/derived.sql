-- What the text of a dump does not settle, and a restore must still get right.
CREATE SCHEMA trees;
CREATE EXTENSION ltree SCHEMA trees;
CREATE EXTENSION citext;
SET search_path = public, trees;

-- Operators that are written without a schema.
CREATE TABLE nodes (path ltree CHECK (NULLIF(path, 'bad') IS NOT NULL), moves int DEFAULT 0);
CREATE FUNCTION moved() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.moves := NEW.moves + 1; RETURN NEW; END';
CREATE TRIGGER moved BEFORE UPDATE ON nodes FOR EACH ROW WHEN (OLD.path IS DISTINCT FROM NEW.path) EXECUTE FUNCTION moved();
INSERT INTO nodes VALUES ('a.b');
CREATE TABLE a (m citext, n int, is_ann bool GENERATED ALWAYS AS (m IS NOT DISTINCT FROM 'ANN') STORED);
CREATE TABLE b (m citext, n int);
INSERT INTO a VALUES ('ann', 1);
INSERT INTO b VALUES ('Ann', 1);
CREATE INDEX others ON a (NULLIF(m, 'ANN'));
CREATE VIEW joined AS SELECT m FROM a JOIN b USING (m);
CREATE MATERIALIZED VIEW matched AS SELECT n FROM a NATURAL JOIN b;
CREATE VIEW chosen AS SELECT CASE m WHEN 'ANN' THEN 1 ELSE 0 END AS n FROM a;
CREATE VIEW paged AS SELECT ') OPERATOR(public.>=) ROW(' AS note FROM a, b WHERE (b.m, b.n) >= (a.m, a.n) AND (b.n, b.m) >= (a.n, a.m);
CREATE VIEW listed AS SELECT n FROM a WHERE (m, n) IN (SELECT m, n FROM b) AND (n, m) IN (SELECT n, m FROM b);
CREATE FUNCTION same(x citext, y citext) RETURNS bool RETURN x IS NOT DISTINCT FROM y;
CREATE DOMAIN nickname AS citext CHECK (VALUE IS DISTINCT FROM 'root');
ALTER TABLE b ENABLE ROW LEVEL SECURITY;
CREATE POLICY anns ON b USING (m IS NOT DISTINCT FROM 'ANN');

-- Columns that a parent got after its children.
CREATE TABLE e (id int, twice int GENERATED ALWAYS AS (id * 2) STORED);
CREATE TABLE c (url text COLLATE "C" NOT NULL DEFAULT 'none', id int) INHERITS (e);
CREATE TABLE "c's heir" ("Size, ""x""" int) INHERITS (c);
ALTER TABLE e ADD note text DEFAULT 'new', ALTER note SET STORAGE EXTERNAL;
INSERT INTO c (id, url, note) VALUES (1, 'u', 'n');

-- A generated column that reads a table whose rows come later.
CREATE TABLE rates (rate int);
INSERT INTO rates VALUES (3);
CREATE FUNCTION converted(int) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT $1 * rate FROM rates';
CREATE TABLE prices (net int, gross int GENERATED ALWAYS AS (converted(net)) STORED);
INSERT INTO prices VALUES (10);

-- Names that later versions of PostgreSQL reserve.
CREATE SCHEMA "system_user";
CREATE TABLE "system_user".logins ("system_user" text CHECK ("system_user" IS NOT NULL), note text DEFAULT 'system_user', doc json);
CREATE FUNCTION "system_user".echo("json_value" text) RETURNS text IMMUTABLE LANGUAGE sql AS $$SELECT $1 || ' system_user'$$;
CREATE INDEX ON "system_user".logins ("system_user".echo("system_user"));
GRANT UPDATE ("system_user") ON "system_user".logins TO :ro;
GRANT CREATE ON SCHEMA "system_user" TO :rw;
ALTER FUNCTION "system_user".echo OWNER TO :rw;
INSERT INTO "system_user".logins VALUES ('ada');
