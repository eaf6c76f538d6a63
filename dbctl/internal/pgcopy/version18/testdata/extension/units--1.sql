-- Like PostGIS: it cannot be moved, and users add rows to a table that it ships.
CREATE TABLE units (id serial PRIMARY KEY, name text, shipped bool DEFAULT false);
INSERT INTO units (name, shipped) VALUES (initcap('metre'::varchar), true);
GRANT ALL ON units, units_id_seq TO PUBLIC;
SELECT pg_catalog.pg_extension_config_dump('units', 'WHERE NOT shipped');
SELECT pg_catalog.pg_extension_config_dump('units_id_seq', '');
