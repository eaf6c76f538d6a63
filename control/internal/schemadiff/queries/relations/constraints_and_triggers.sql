-- What a partition gets from its parent has no definition of its own.
SELECT p.kind, format('%s.%I', c.name, p.name), c.kind, c.name, p.definition, NULL::jsonb, p.classid, p.oid, 0, NULL::oid, NULL::text, NULL::aclitem[]
FROM relation c, LATERAL (
    SELECT 'constraint', conname, tableoid, oid,
        CASE WHEN conislocal AND conparentid = 0 THEN format('CONSTRAINT %I %s', conname, pg_get_constraintdef(oid, true)) END
    FROM pg_constraint WHERE conrelid = c.oid AND contype NOT IN ('n', 't')
    UNION ALL
    SELECT 'trigger', tgname, tableoid, oid, concat_ws(E'\n',
        CASE WHEN tgparentid = 0 THEN pg_get_triggerdef(oid, true) END,
        CASE nullif(tgenabled, coalesce((SELECT tgenabled FROM pg_trigger WHERE oid = t.tgparentid), 'O'))
            WHEN 'O' THEN 'ENABLE' WHEN 'D' THEN 'DISABLE' WHEN 'R' THEN 'ENABLE REPLICA' WHEN 'A' THEN 'ENABLE ALWAYS' END)
    FROM pg_trigger t WHERE tgrelid = c.oid AND NOT tgisinternal
) p (kind, name, classid, oid, definition)
WHERE c.oid = ANY($1)
