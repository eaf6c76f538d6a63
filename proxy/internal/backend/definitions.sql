-- The rows of sqlscan.Definition for all the code in a database. Parsed expressions are searched and not printed,
-- since printing one locks its tables, and would wait behind a migration.
WITH relations AS (
    SELECT oid, relname FROM pg_class WHERE oid >= 16384 AND relkind IN ('r', 'p', 'v', 'f')
), functions AS (
    SELECT p.*, l.lanname, (SELECT extname FROM pg_depend JOIN pg_extension x ON x.oid = refobjid
                            WHERE classid = p.tableoid AND objid = p.oid AND deptype = 'e') AS extension
    FROM pg_proc p JOIN pg_language l ON l.oid = prolang WHERE p.oid >= 16384
), objects (class, id, name, on_write, writes, tree) AS (
    -- Each runs for a name, perhaps only if that is written to, and may then write to what it refers to.
    SELECT 'pg_proc'::regclass, oid, proname, false, true, concat(prosqlbody, proargdefaults) FROM functions
    UNION ALL SELECT 'pg_proc'::regclass, aggfnoid, proname, false, false, format(':funcid %s {} :funcid %s ', aggtransfn::oid, aggfinalfn::oid)
        FROM pg_aggregate JOIN functions ON oid = aggfnoid
    UNION ALL SELECT w.tableoid, w.oid, relname, writing, writing, ev_action::text || ev_qual::text
        FROM pg_rewrite w JOIN relations r ON r.oid = ev_class, unnest('{f,t}'::bool[]) writing WHERE writing OR ev_type = '1'
    UNION ALL SELECT p.tableoid, p.oid, relname, false, false, concat(polqual, polwithcheck) FROM pg_policy p JOIN relations r ON r.oid = polrelid
    UNION ALL SELECT a.tableoid, a.oid, relname, true, false, adbin::text FROM pg_attrdef a JOIN relations r ON r.oid = adrelid
    UNION ALL SELECT t.tableoid, t.oid, relname, true, false, tgqual::text FROM pg_trigger t JOIN relations r ON r.oid = tgrelid WHERE NOT tgisinternal
    UNION ALL SELECT k.tableoid, k.oid, relname, true, false, conbin::text FROM pg_constraint k JOIN relations r ON r.oid = conrelid WHERE contype = 'c'
    UNION ALL SELECT 'pg_class'::regclass, indexrelid, relname, true, false, NULL FROM pg_index JOIN relations r ON r.oid = indrelid
        WHERE indexprs IS NOT NULL OR indpred IS NOT NULL
    UNION ALL SELECT 'pg_class'::regclass, oid, relname, true, false, NULL FROM relations -- for the domains of its columns
    UNION ALL SELECT k.tableoid, k.oid, typname, false, false, conbin::text FROM pg_constraint k JOIN pg_type t ON t.oid = contypid WHERE k.oid >= 16384
    UNION ALL SELECT tableoid, oid, typname, false, false, typdefaultbin::text FROM pg_type WHERE oid >= 16384 AND typtype = 'd'
    UNION ALL SELECT tableoid, oid, '', false, false, format(':funcid %s ', oprcode::oid) FROM pg_operator WHERE oid >= 16384
    UNION ALL SELECT tableoid, oid, '', false, false, format(':funcid %s ', castfunc) FROM pg_cast WHERE oid >= 16384
    UNION ALL SELECT tableoid, oid, verb, false, false, NULL FROM pg_event_trigger, unnest('{create,alter,drop,grant,revoke,comment}'::name[]) verb
), builtins AS MATERIALIZED (
    SELECT oid, proname FROM pg_proc WHERE oid < 16384 AND proname = ANY ('{set_config,current_setting,setseed,nextval,setval,currval,lastval,
        pg_advisory_lock,pg_advisory_lock_shared,pg_try_advisory_lock,pg_try_advisory_lock_shared,pg_advisory_unlock,pg_advisory_unlock_shared,
        pg_advisory_unlock_all,query_to_xml,query_to_xml_and_xmlschema,ts_stat,ts_rewrite}')
), definitions (name, on_write, code) AS (
    SELECT proname, false, CASE
        WHEN lanname IN ('sql', 'plpgsql') THEN prosrc
        WHEN lanname = 'internal' OR lanname = 'c' AND (provolatile <> 'v' OR extension = ANY (
            '{uuid-ossp,pgcrypto,postgis,postgis_raster,postgis_topology,vector,moddatetime,pg_stat_statements,pg_uuidv7,lo,tcn}')) THEN NULL
        -- These leave only what the backend can report, or what Scan knows by name.
        WHEN extension = ANY ('{dblink,pg_trgm,postgres_fdw,pg_cron,pg_buffercache,pg_prewarm,pgstattuple,amcheck,tablefunc,intagg,isn}') THEN 'RESET'
        -- Any other may keep variables for as long as the process lives.
        ELSE 'LOAD '''''
        END FROM functions
    UNION ALL SELECT proname, false, format('SET LOCAL %I = 1', split_part(setting, '=', 1)) FROM functions, unnest(proconfig) setting
    UNION ALL SELECT o.name, on_write, format('%s %I', CASE WHEN writes THEN 'UPDATE' END, used.name)
        FROM objects o, LATERAL (SELECT * FROM pg_depend WHERE classid = o.class AND objid = o.id AND refobjid >= 16384 OFFSET 0) d, -- by its index
        LATERAL (SELECT proname FROM pg_proc WHERE d.refclassid = 'pg_proc'::regclass AND oid = d.refobjid
                 UNION ALL SELECT relname FROM pg_class WHERE d.refclassid = 'pg_class'::regclass AND oid = d.refobjid AND relkind <> 'S'
                 UNION ALL SELECT typname FROM pg_type WHERE d.refclassid = 'pg_type'::regclass AND oid = d.refobjid AND typtype = 'd') used (name)
        WHERE used.name <> o.name
    -- A call with its first argument, if that is a constant. Its bytes follow four of length.
    UNION ALL SELECT name, on_write, format('%s(%s, value, false)', proname, coalesce((
            SELECT quote_literal(string_agg(CASE WHEN byte::int BETWEEN 32 AND 126 THEN chr(byte::int) ELSE '?' END, ''))
            FROM unnest((string_to_array(call[2], ' '))[5:]) byte), 'name'))
        FROM objects, regexp_matches(tree, (SELECT ':funcid (' || string_agg(oid::text, '|') || ') [^{}]*(?:\{CONST [^{}[]*\[ ([-0-9 ]*) \])?' FROM builtins), 'g') call,
             builtins b WHERE b.oid = call[1]::oid AND (NOT on_write OR proname <> 'nextval')
    UNION ALL SELECT parent.relname, true, format('UPDATE %I', child.relname) FROM (
            SELECT confrelid, conrelid FROM pg_constraint WHERE contype = 'f' AND (confdeltype IN ('c', 'n', 'd') OR confupdtype IN ('c', 'n', 'd'))
            UNION SELECT inhparent, inhrelid FROM pg_inherits) writes (parent, child)
        JOIN relations parent ON parent.oid = writes.parent JOIN relations child ON child.oid = writes.child
)
SELECT DISTINCT convert_to(name, getdatabaseencoding()), on_write, convert_to(code, getdatabaseencoding()) FROM definitions WHERE code IS NOT NULL
