SELECT 'statistics', format('%s.%I', s.stxnamespace::regnamespace, s.stxname), c.kind, c.name, concat_ws(E'\n',
        format('CREATE STATISTICS %I %s ON %s FROM %s', s.stxname, s.stxkind, pg_get_statisticsobjdef_columns(s.oid), c.name),
        'STATISTICS ' || nullif(s.stxstattarget, -1)),
    NULL::jsonb, s.tableoid, s.oid, 0, s.stxowner, NULL::text, NULL::aclitem[]
FROM relation c JOIN pg_statistic_ext s ON s.stxrelid = c.oid WHERE c.oid = ANY($1)
