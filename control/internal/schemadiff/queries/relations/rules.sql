SELECT 'rule', format('%s.%I', c.name, r.rulename), c.kind, c.name, concat_ws(E'\n', pg_get_ruledef(r.oid, true), firing),
    jsonb_build_object('options', firing, 'setup', format('CREATE TEMP TABLE twin (LIKE %s)', c.name),
        'replay', opening || 'pg_temp.twin' || substr(pg_get_ruledef(r.oid), length(opening || c.name) + 1)),
    r.tableoid, r.oid, 0, NULL::oid, NULL::text, NULL::aclitem[]
FROM relation c JOIN pg_rewrite r ON r.ev_class = c.oid, LATERAL (SELECT
    format(E'CREATE RULE %I AS\n    ON %s TO ', r.rulename, CASE r.ev_type WHEN '2' THEN 'UPDATE' WHEN '3' THEN 'INSERT' ELSE 'DELETE' END),
    CASE r.ev_enabled WHEN 'D' THEN 'DISABLE' WHEN 'R' THEN 'ENABLE REPLICA' WHEN 'A' THEN 'ENABLE ALWAYS' END) t (opening, firing)
WHERE c.oid = ANY($1) AND r.ev_type <> '1' -- That one is a view's query.
