-- The objects that each folder of queries is run for, at most $1 of each. Schemas of
-- PostgreSQL's own, temporary ones and the members of extensions are passed over.
WITH schemas AS (
    SELECT tableoid, oid FROM pg_namespace WHERE nspname !~ '^pg_' AND nspname <> 'information_schema'
), candidate (folder, classid, objid) AS (
    SELECT 'schemas', tableoid, oid FROM schemas
    UNION ALL SELECT 'relations', tableoid, oid FROM pg_class
              WHERE relkind IN ('r', 'p', 'f', 'v', 'm', 'S', 'c') AND relnamespace IN (SELECT oid FROM schemas)
    UNION ALL SELECT 'routines', tableoid, oid FROM pg_proc WHERE oid >= 16384 AND pronamespace IN (SELECT oid FROM schemas)
    UNION ALL SELECT 'types', tableoid, oid FROM pg_type WHERE typnamespace IN (SELECT oid FROM schemas)
    UNION ALL SELECT 'database', tableoid, oid FROM pg_database WHERE datname = current_database()
)
SELECT folder, (array_agg(objid ORDER BY objid))[:$1] FROM candidate c
WHERE folder = 'schemas' OR NOT EXISTS (
    SELECT FROM pg_depend d WHERE d.classid = c.classid AND d.objid = c.objid AND d.objsubid = 0
    -- Array types, row types and a range's constructors are internal to something else.
    AND (d.deptype = 'e' OR d.deptype = 'i' AND folder <> 'relations'))
GROUP BY folder
