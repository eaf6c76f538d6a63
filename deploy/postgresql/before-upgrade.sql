-- Run with psql before pg_upgrade, while no worker runs. pg_upgrade refuses a database that allows no connections.
\set ON_ERROR_STOP on

-- Spares and unfinished copies are made again, and a database whose drop was interrupted cannot be opened.
-- A project's role can give a scratch database such a name, but not such an owner.
SELECT format('DROP DATABASE %I', datname) FROM pg_database d JOIN pg_roles r ON r.oid = d.datdba
WHERE datconnlimit = -2 OR NOT datallowconn AND datname ~ '^axiomdb_(spare|build)_' AND (rolsuper OR rolcreaterole) \gexec

-- The rest are someone's data, such as a scratch database that its owner has closed.
SELECT format('ALTER DATABASE %I ALLOW_CONNECTIONS true', datname) FROM pg_database
WHERE NOT datallowconn AND datname <> 'template0' \gexec
