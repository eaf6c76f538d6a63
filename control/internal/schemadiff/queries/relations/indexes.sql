-- An index that serves a constraint, or is a partition of another, shows only what it adds.
SELECT 'index', x.name, CASE WHEN k.oid IS NULL THEN c.kind ELSE 'constraint' END, concat_ws('.', c.name, quote_ident(k.conname)),
    concat_ws(E'\n',
        CASE WHEN k.oid IS NULL AND NOT x.relispartition THEN pg_get_indexdef(x.oid, 0, true) END,
        CASE WHEN k.contype <> 'x' AND NOT x.relispartition THEN x.options END,
        x.tablespace,
        (SELECT string_agg(format('COLUMN %s STATISTICS %s', attnum, attstattarget), E'\n' ORDER BY attnum)
         FROM pg_attribute WHERE attrelid = x.oid AND attstattarget >= 0),
        CASE WHEN i.indisclustered THEN 'CLUSTER' END,
        CASE WHEN NOT i.indisvalid THEN 'INVALID' END),
    jsonb_build_object('uncopied', NOT i.indisvalid AND x.relkind = 'i'), x.classid, x.oid, 0, NULL::oid, NULL::text, NULL::aclitem[]
FROM relation c JOIN pg_index i ON i.indrelid = c.oid JOIN relation x ON x.oid = i.indexrelid
LEFT JOIN pg_constraint k ON k.conrelid = c.oid AND k.conindid = x.oid AND k.contype IN ('p', 'u', 'x')
WHERE c.oid = ANY($1)
