SELECT 'default_privilege', target, NULL::text, NULL::text, concat_ws(E'\n', 'ALTER DEFAULT PRIVILEGES ON ' || target, (
        SELECT string_agg(line, E'\n' ORDER BY line COLLATE "C") FROM aclexplode(nullif(d.defaclacl, '{}')),
            format('GRANT %s TO %s%s', privilege_type, CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END,
                CASE WHEN is_grantable THEN ' WITH GRANT OPTION' END) line)),
    jsonb_build_object('uncopied', NOT pg_has_role(d.defaclrole, 'MEMBER')), d.tableoid, d.oid, 0, NULL::oid, NULL::text, NULL::aclitem[]
FROM pg_default_acl d, concat_ws(' ',
    CASE d.defaclobjtype WHEN 'r' THEN 'tables' WHEN 'S' THEN 'sequences' WHEN 'f' THEN 'functions' WHEN 'T' THEN 'types'
                         WHEN 'n' THEN 'schemas' ELSE 'large objects' END,
    'of', d.defaclrole::regrole, 'in ' || nullif(d.defaclnamespace, 0)::regnamespace) target
WHERE $1::oid[] IS NOT NULL
