-- The snapshot, and two values that change with what definitions.sql gives. A pool asks for them before backends change clients, so they are cheap:
-- only what can be altered in place is read whole, and of the rest the newest. Temporary tables do not count.
-- It runs under a client's search_path, so every name is qualified.
SELECT %s, pg_catalog.concat_ws(' ', pg_catalog.encode(%s, 'hex'),
    (SELECT pg_catalog.sum(pg_catalog.hashtext(xmin::pg_catalog.text)) FROM (
        SELECT xmin FROM pg_catalog.pg_proc WHERE oid OPERATOR(pg_catalog.>=) 16384::pg_catalog.oid
        UNION ALL SELECT xmin FROM pg_catalog.pg_rewrite WHERE oid OPERATOR(pg_catalog.>=) 16384::pg_catalog.oid
        UNION ALL SELECT xmin FROM pg_catalog.pg_policy) code),
    (SELECT pg_catalog.max(oid) FROM pg_catalog.pg_operator),
    (SELECT pg_catalog.max(oid) FROM pg_catalog.pg_cast),
    (SELECT pg_catalog.max(oid) FROM pg_catalog.pg_trigger),
    (SELECT oid FROM pg_catalog.pg_attrdef
     WHERE (SELECT relpersistence FROM pg_catalog.pg_class c WHERE c.oid OPERATOR(pg_catalog.=) adrelid) OPERATOR(pg_catalog.<>) 't'
     ORDER BY oid DESC LIMIT 1),
    (SELECT oid FROM pg_catalog.pg_constraint
     WHERE (SELECT relpersistence FROM pg_catalog.pg_class c WHERE c.oid OPERATOR(pg_catalog.=) conrelid) OPERATOR(pg_catalog.=) 't' IS NOT TRUE
     ORDER BY oid DESC LIMIT 1)),
-- Which names lead to that code matters only if some of it is a hazard.
CASE WHEN %s THEN pg_catalog.concat_ws(' ',
    (SELECT pg_catalog.sum(pg_catalog.hashname(relname)::pg_catalog.int8 OPERATOR(pg_catalog.*) relnatts) FROM pg_catalog.pg_class
     WHERE oid OPERATOR(pg_catalog.>=) 16384::pg_catalog.oid AND relkind OPERATOR(pg_catalog.=) ANY ('{r,p,v,f}') AND relpersistence OPERATOR(pg_catalog.<>) 't'),
    (SELECT pg_catalog.sum(pg_catalog.hashtext(xmin::pg_catalog.text)) FROM (
        SELECT xmin FROM pg_catalog.pg_trigger WHERE tgconstraint OPERATOR(pg_catalog.=) 0::pg_catalog.oid
        UNION ALL SELECT xmin FROM pg_catalog.pg_inherits) links)) END
