-- A page of tables after schema $1 and name $2. Nothing here locks a table:
-- pg_get_expr would if it were told which one a default belongs to.
SELECT c.oid, json_build_object(
    'schema', c.nspname,
    'name', c.relname,
    'kind', CASE c.relkind WHEN 'r' THEN 'table' WHEN 'p' THEN 'partitioned_table' WHEN 'f' THEN 'foreign_table'
                           WHEN 'v' THEN 'view' ELSE 'materialized_view' END,
    'comment', left(obj_description(c.oid, 'pg_class'), 1000),
    'partition_of', (
        SELECT json_build_object('schema', n.nspname, 'name', p.relname)
        FROM pg_inherits i JOIN pg_class p ON p.oid = i.inhparent JOIN pg_namespace n ON n.oid = p.relnamespace
        WHERE i.inhrelid = c.oid AND c.relispartition),
    'columns', ARRAY(
        SELECT json_build_object(
            'name', a.attname, 'type', format_type(a.atttypid, a.atttypmod), 'nullable', NOT a.attnotnull,
            'default', CASE WHEN a.attgenerated = '' THEN left(pg_get_expr(d.adbin, 0, true), 1000) END,
            'identity', a.attidentity <> '', 'generated', a.attgenerated <> '',
            'comment', left(col_description(c.oid, a.attnum), 1000))
        FROM pg_attribute a LEFT JOIN pg_attrdef d ON d.adrelid = a.attrelid AND d.adnum = a.attnum
        WHERE a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped ORDER BY a.attnum),
    'primary_key', ARRAY(
        SELECT a.attname FROM pg_constraint k JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum = ANY(k.conkey)
        WHERE k.conrelid = c.oid AND k.contype = 'p' ORDER BY array_position(k.conkey, a.attnum)),
    'unique_keys', ARRAY(
        SELECT json_build_object('name', x.relname, 'columns', ARRAY(
            SELECT a.attname FROM unnest(i.indkey) WITH ORDINALITY u (attnum, place)
            JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum = u.attnum WHERE u.place <= i.indnkeyatts ORDER BY u.place))
        FROM pg_index i JOIN pg_class x ON x.oid = i.indexrelid
        WHERE i.indrelid = c.oid AND i.indisunique AND i.indisvalid AND NOT i.indisprimary AND i.indpred IS NULL AND i.indexprs IS NULL
        ORDER BY x.relname),
    'foreign_keys', ARRAY(
        SELECT json_build_object(
            'name', k.conname,
            'columns', ARRAY(SELECT attname FROM pg_attribute WHERE attrelid = c.oid AND attnum = ANY(k.conkey)
                             ORDER BY array_position(k.conkey, attnum)),
            'references', json_build_object('schema', n.nspname, 'name', f.relname),
            'referenced_columns', ARRAY(SELECT attname FROM pg_attribute WHERE attrelid = f.oid AND attnum = ANY(k.confkey)
                                        ORDER BY array_position(k.confkey, attnum)))
        FROM pg_constraint k JOIN pg_class f ON f.oid = k.confrelid JOIN pg_namespace n ON n.oid = f.relnamespace
        -- A key to a partitioned table has a hidden twin for each partition.
        WHERE k.conrelid = c.oid AND k.contype = 'f'
          AND NOT EXISTS (SELECT FROM pg_constraint p WHERE p.oid = k.conparentid AND p.conrelid = c.oid)
        ORDER BY k.conname))
FROM (
    SELECT c.oid, n.nspname, c.relname, c.relkind, c.relispartition
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE c.relkind IN ('r', 'p', 'f', 'v', 'm') AND n.nspname !~ '^pg_' AND n.nspname <> 'information_schema'
      AND (n.nspname, c.relname) > ($1::text::name, $2::text::name)
    ORDER BY n.nspname, c.relname LIMIT $3) c
ORDER BY c.nspname, c.relname
