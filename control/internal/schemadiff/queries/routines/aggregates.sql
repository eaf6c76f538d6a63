SELECT 'aggregate', p.oid::regprocedure::text, NULL::text, NULL::text, concat_ws(E'\n',
        format('CREATE AGGREGATE %s.%I(%s)', p.pronamespace::regnamespace, p.proname, pg_get_function_arguments(p.oid)),
        (SELECT string_agg(key || ' = ' || value::text, E'\n' ORDER BY key) FROM jsonb_each(to_jsonb(a) - 'aggfnoid' || jsonb_build_object(
            'aggsortop', a.aggsortop::regoperator, 'aggtranstype', a.aggtranstype::regtype, 'aggmtranstype', a.aggmtranstype::regtype,
            'parallel', p.proparallel))
         WHERE value <> 'null' AND (key LIKE '%initval' OR value NOT IN ('"-"', '"0"', '0', 'false')))),
    jsonb_build_object('verbatim', true), p.tableoid, p.oid, 0, p.proowner, 'f', p.proacl
FROM pg_proc p JOIN pg_aggregate a ON a.aggfnoid = p.oid WHERE p.oid = ANY($1)
