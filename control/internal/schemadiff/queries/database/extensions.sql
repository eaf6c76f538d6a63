SELECT 'extension', quote_ident(extname), NULL::text, NULL::text,
    format('CREATE EXTENSION %I SCHEMA %s VERSION %L', extname, extnamespace::regnamespace, extversion),
    NULL::jsonb, tableoid, oid, 0, NULL::oid, NULL::text, NULL::aclitem[]
FROM pg_extension WHERE $1::oid[] IS NOT NULL
UNION ALL
-- The version stands for an extension's members, but for privileges on them that have changed since.
SELECT 'grant', i.type || ' ' || i.identity, 'extension', quote_ident(x.extname),
    CASE WHEN NOT (held @> initial AND initial @> held) THEN coalesce((
        SELECT string_agg(line, E'\n' ORDER BY line COLLATE "C") FROM (
            SELECT DISTINCT format('GRANT %s TO %s', privilege_type, CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END)
            FROM aclexplode(nullif(held, '{}')) WHERE grantee <> o.owner) l (line)), 'REVOKE ALL') END,
    NULL, NULL, NULL, 0, NULL, NULL, NULL
FROM extension_member m JOIN pg_extension x ON x.oid = m.extension, LATERAL (
    SELECT proowner, proacl, 'f' FROM pg_proc WHERE tableoid = m.classid AND oid = m.objid
    UNION ALL SELECT relowner, relacl, CASE relkind WHEN 'S' THEN 's' ELSE 'r' END FROM pg_class WHERE tableoid = m.classid AND oid = m.objid
    UNION ALL SELECT typowner, typacl, 'T' FROM pg_type WHERE tableoid = m.classid AND oid = m.objid
    UNION ALL SELECT nspowner, nspacl, 'n' FROM pg_namespace WHERE tableoid = m.classid AND oid = m.objid
    UNION ALL SELECT fdwowner, fdwacl, 'F' FROM pg_foreign_data_wrapper WHERE tableoid = m.classid AND oid = m.objid
) o (owner, acl, acl_type), LATERAL (
    SELECT coalesce(o.acl, usual), coalesce((SELECT initprivs FROM pg_init_privs WHERE (objoid, classoid, objsubid) = (m.objid, m.classid, 0)), usual)
    FROM (SELECT acldefault(o.acl_type::"char", o.owner)) u (usual)
) a (held, initial), pg_identify_object(m.classid, m.objid, 0) i
