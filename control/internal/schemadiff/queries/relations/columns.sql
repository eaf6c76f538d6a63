SELECT 'column', format('%s.%I', c.name, a.attname), c.kind, c.name, concat_ws(' ',
        -- A view's columns follow from its query.
        CASE WHEN c.relkind NOT IN ('v', 'm') THEN concat_ws(' ', quote_ident(a.attname), format_type(a.atttypid, a.atttypmod),
            'COLLATE ' || nullif(a.attcollation, t.typcollation)::regcollation) END,
        CASE WHEN a.attnotnull THEN 'NOT NULL' END,
        (SELECT nullif(concat_ws(' ', CASE WHEN connoinherit THEN 'NO INHERIT' END, CASE WHEN NOT convalidated THEN 'NOT VALID' END), '')
         FROM pg_constraint WHERE conrelid = c.oid AND contype = 'n' AND conkey = ARRAY[a.attnum] AND conislocal),
        (SELECT format(CASE a.attgenerated WHEN '' THEN 'DEFAULT %s' WHEN 's' THEN 'GENERATED ALWAYS AS (%s) STORED' ELSE 'GENERATED ALWAYS AS (%s) VIRTUAL' END,
                       pg_get_expr(adbin, adrelid, true))
         FROM pg_attrdef WHERE adrelid = c.oid AND adnum = a.attnum),
        CASE WHEN a.attidentity <> '' THEN (
            SELECT format('GENERATED %s AS IDENTITY (SEQUENCE NAME %s START %s INCREMENT %s MINVALUE %s MAXVALUE %s CACHE %s%s)',
                CASE a.attidentity WHEN 'a' THEN 'ALWAYS' ELSE 'BY DEFAULT' END, s.seqrelid::regclass,
                s.seqstart, s.seqincrement, s.seqmin, s.seqmax, s.seqcache, CASE WHEN s.seqcycle THEN ' CYCLE' END)
            FROM pg_depend d JOIN pg_sequence s ON s.seqrelid = d.objid
            WHERE d.classid = c.classid AND d.refclassid = c.classid AND d.deptype = 'i'
              AND (d.refobjid, d.refobjsubid) = (c.oid, a.attnum)) END,
        'STORAGE ' || CASE nullif(a.attstorage, t.typstorage) WHEN 'p' THEN 'PLAIN' WHEN 'e' THEN 'EXTERNAL' WHEN 'm' THEN 'MAIN' WHEN 'x' THEN 'EXTENDED' END,
        'COMPRESSION ' || CASE a.attcompression WHEN 'p' THEN 'pglz' WHEN 'l' THEN 'lz4' END,
        'STATISTICS ' || nullif(a.attstattarget, -1),
        (SELECT 'OPTIONS ' || quote_literal(array_agg(option ORDER BY option)) FROM unnest(a.attoptions || a.attfdwoptions) option)),
    CASE WHEN NOT a.attislocal THEN (
        SELECT jsonb_build_object('inherits', format('%s.%I', i.inhparent::regclass, a.attname))
        FROM pg_inherits i JOIN pg_attribute p ON p.attrelid = i.inhparent AND p.attname = a.attname
        WHERE i.inhrelid = c.oid ORDER BY i.inhseqno LIMIT 1) END,
    c.classid, c.oid, a.attnum::int, NULL::oid, CASE WHEN a.attacl IS NOT NULL THEN 'c' END, a.attacl
FROM relation c JOIN pg_attribute a ON a.attrelid = c.oid JOIN pg_type t ON t.oid = a.atttypid
WHERE c.oid = ANY($1) AND a.attrelid = ANY($1) AND c.relkind <> 'S' AND a.attnum > 0 AND NOT a.attisdropped
