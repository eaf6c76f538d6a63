SELECT 'policy', format('%s.%I', c.name, p.polname), c.kind, c.name, concat_ws(E'\n', heading,
        'USING (' || pg_get_expr(p.polqual, c.oid, true) || ')', 'WITH CHECK (' || pg_get_expr(p.polwithcheck, c.oid, true) || ')'),
    jsonb_build_object('options', heading, 'replay', format('CREATE TEMP VIEW twin AS SELECT %s FROM ONLY %s',
        concat_ws(', ', pg_get_expr(p.polqual, c.oid) || ' AS visible', pg_get_expr(p.polwithcheck, c.oid) || ' AS allowed'), c.name)),
    p.tableoid, p.oid, 0, NULL::oid, NULL::text, NULL::aclitem[]
FROM relation c JOIN pg_policy p ON p.polrelid = c.oid,
    format(E'CREATE POLICY %I ON %s AS %s FOR %s\nTO %s', p.polname, c.name, CASE WHEN p.polpermissive THEN 'PERMISSIVE' ELSE 'RESTRICTIVE' END,
        CASE p.polcmd WHEN 'r' THEN 'SELECT' WHEN 'a' THEN 'INSERT' WHEN 'w' THEN 'UPDATE' WHEN 'd' THEN 'DELETE' ELSE 'ALL' END,
        array_to_string(ARRAY(SELECT DISTINCT CASE r WHEN 0 THEN 'PUBLIC' ELSE r::regrole::text END COLLATE "C" FROM unnest(p.polroles) r ORDER BY 1), ', ')) heading
WHERE c.oid = ANY($1)
