SELECT 'schema', quote_ident(nspname), NULL::text, NULL::text, 'CREATE SCHEMA ' || quote_ident(nspname),
    NULL::jsonb, tableoid, oid, 0, nspowner, 'n', nspacl
FROM pg_namespace n WHERE oid = ANY($1) AND (tableoid, oid) NOT IN (SELECT classid, objid FROM extension_member)
