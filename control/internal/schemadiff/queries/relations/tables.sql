SELECT c.kind, c.name, NULL::text, NULL::text, concat_ws(E'\n',
        format('CREATE %sTABLE %s', CASE WHEN c.relkind = 'f' THEN 'FOREIGN ' WHEN c.relpersistence = 'u' THEN 'UNLOGGED ' END, c.name),
        'OF ' || nullif(c.reloftype, 0)::regtype,
        (SELECT CASE WHEN c.relispartition THEN 'PARTITION OF ' ELSE 'INHERITS ' END || string_agg(inhparent::regclass::text, ', ' ORDER BY inhseqno)
         FROM pg_inherits WHERE inhrelid = c.oid),
        pg_get_expr(c.relpartbound, 0, true),
        -- pg_get_partkeydef has no pretty form, which expressions need to print alike in a copy.
        (SELECT 'PARTITION BY ' || CASE WHEN partexprs IS NULL THEN pg_get_partkeydef(c.oid) ELSE format('%s (%s) WITH EXPRESSIONS (%s)',
            CASE partstrat WHEN 'l' THEN 'LIST' WHEN 'r' THEN 'RANGE' ELSE 'HASH' END,
            (SELECT string_agg(concat_ws(' ', coalesce(quote_ident(a.attname), 'expression'), 'COLLATE ' || nullif(k.coll, 0)::regcollation, o.opcname), ', ' ORDER BY k.place)
             FROM unnest(partattrs::int2[], partcollation::oid[], partclass::oid[]) WITH ORDINALITY k (attnum, coll, opclass, place)
             JOIN pg_opclass o ON o.oid = k.opclass LEFT JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum = k.attnum),
            pg_get_expr(partexprs, c.oid, true)) END
         FROM pg_partitioned_table WHERE partrelid = c.oid),
        (SELECT 'USING ' || quote_ident(amname) FROM pg_am WHERE oid = c.relam AND amname <> 'heap'),
        c.options, c.tablespace,
        (SELECT format('SERVER %I OPTIONS %L', s.srvname, ARRAY(SELECT unnest(f.ftoptions) ORDER BY 1))
         FROM pg_foreign_table f JOIN pg_foreign_server s ON s.oid = f.ftserver WHERE f.ftrelid = c.oid),
        CASE WHEN c.relkind <> 'f' THEN CASE c.relreplident WHEN 'f' THEN 'REPLICA IDENTITY FULL' WHEN 'n' THEN 'REPLICA IDENTITY NOTHING' END END,
        (SELECT 'REPLICA IDENTITY USING INDEX ' || min(indexrelid::regclass::text) FROM pg_index WHERE indrelid = c.oid AND indisreplident),
        CASE WHEN c.relrowsecurity THEN 'ENABLE ROW LEVEL SECURITY' END,
        CASE WHEN c.relforcerowsecurity THEN 'FORCE ROW LEVEL SECURITY' END),
    NULL::jsonb, c.classid, c.oid, 0, c.relowner, 'r', c.relacl
FROM relation c WHERE c.oid = ANY($1) AND c.relkind IN ('r', 'p', 'f')
UNION ALL
SELECT 'column_order', c.name, c.kind, c.name,
    (SELECT string_agg(to_json(attname)::text, E'\n' ORDER BY attnum) FROM pg_attribute
     WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped),
    (SELECT jsonb_build_object('inherits', inhparent::regclass::text) FROM pg_inherits WHERE inhrelid = c.oid ORDER BY inhseqno LIMIT 1),
    NULL, NULL, 0, NULL, NULL, NULL
FROM relation c WHERE c.oid = ANY($1) AND c.relkind IN ('r', 'p', 'f', 'c')
