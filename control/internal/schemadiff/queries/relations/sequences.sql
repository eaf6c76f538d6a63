-- An identity column's definition holds that of its sequence.
SELECT c.kind, c.name, CASE WHEN d.objid IS NOT NULL THEN 'column' END, owning_column,
    CASE WHEN d.deptype IS DISTINCT FROM 'i' THEN concat_ws(E'\n',
        format('CREATE %sSEQUENCE %s AS %s', CASE WHEN c.relpersistence = 'u' THEN 'UNLOGGED ' END, c.name, s.seqtypid::regtype),
        format('START %s INCREMENT %s MINVALUE %s MAXVALUE %s CACHE %s', s.seqstart, s.seqincrement, s.seqmin, s.seqmax, s.seqcache),
        CASE WHEN s.seqcycle THEN 'CYCLE' END, 'OWNED BY ' || owning_column) END,
    NULL::jsonb, c.classid, c.oid, 0, c.relowner, 's', c.relacl
FROM relation c JOIN pg_sequence s ON s.seqrelid = c.oid
LEFT JOIN pg_depend d ON d.classid = c.classid AND d.objid = c.oid AND d.refclassid = c.classid AND d.deptype IN ('a', 'i')
LEFT JOIN LATERAL (SELECT format('%s.%I', attrelid::regclass, attname) FROM pg_attribute
                   WHERE attrelid = d.refobjid AND attnum = d.refobjsubid) a (owning_column) ON true
WHERE c.oid = ANY($1)
