SELECT c.kind, c.name, NULL::text, NULL::text,
    concat_ws(E'\n', format('CREATE %s %s', upper(replace(c.kind, '_', ' ')), c.name), settings, 'AS', pg_get_viewdef(c.oid, true)),
    jsonb_build_object('replay', 'CREATE TEMP VIEW twin AS ' || pg_get_viewdef(c.oid), 'options', settings),
    c.classid, c.oid, 0, c.relowner, 'r', c.relacl
FROM relation c, nullif(concat_ws(E'\n',
    (SELECT 'USING ' || quote_ident(amname) FROM pg_am WHERE oid = c.relam AND amname <> 'heap'), c.options, c.tablespace), '') settings
WHERE c.oid = ANY($1) AND c.relkind IN ('v', 'm')
