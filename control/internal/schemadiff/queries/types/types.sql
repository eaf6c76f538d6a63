-- A composite type's attributes are read as columns.
SELECT CASE t.typtype WHEN 'd' THEN 'domain' ELSE 'type' END, t.oid::regtype::text, NULL::text, NULL::text,
    CASE t.typtype
    WHEN 'e' THEN concat_ws(E'\n', format('CREATE TYPE %s AS ENUM', t.oid::regtype),
        (SELECT string_agg('    ' || quote_literal(enumlabel), E'\n' ORDER BY enumsortorder) FROM pg_enum WHERE enumtypid = t.oid))
    WHEN 'c' THEN format('CREATE TYPE %s AS (...)', t.oid::regtype)
    WHEN 'd' THEN concat_ws(E'\n', format('CREATE DOMAIN %s AS %s', t.oid::regtype, format_type(t.typbasetype, t.typtypmod)),
        (SELECT 'COLLATE ' || nullif(t.typcollation, b.typcollation)::regcollation FROM pg_type b WHERE b.oid = t.typbasetype),
        'DEFAULT ' || pg_get_expr(t.typdefaultbin, 0, true), CASE WHEN t.typnotnull THEN 'NOT NULL' END)
    WHEN 'r' THEN (
        SELECT concat_ws(E'\n', format('CREATE TYPE %s AS RANGE', t.oid::regtype), 'SUBTYPE = ' || rngsubtype::regtype,
            'SUBTYPE_OPCLASS = ' || (pg_identify_object('pg_opclass'::regclass, rngsubopc, 0)).identity,
            'COLLATION = ' || nullif(rngcollation, 0)::regcollation, 'CANONICAL = ' || nullif(rngcanonical::oid, 0)::regproc,
            'SUBTYPE_DIFF = ' || nullif(rngsubdiff::oid, 0)::regproc, 'MULTIRANGE_TYPE_NAME = ' || rngmultitypid::regtype)
        FROM pg_range WHERE rngtypid = t.oid)
    ELSE concat_ws(E'\n', format('CREATE TYPE %s', t.oid::regtype), 'ELEMENT = ' || nullif(t.typelem, 0)::regtype,
        (SELECT string_agg(key || ' = ' || value::text, E'\n' ORDER BY key) FROM jsonb_each(to_jsonb(t) - ARRAY[
            'oid', 'typname', 'typnamespace', 'typowner', 'typrelid', 'typelem', 'typarray', 'typacl', 'typdefaultbin'])))
    END,
    NULL::jsonb, t.tableoid, t.oid, 0, t.typowner, 'T', t.typacl
FROM pg_type t WHERE t.oid = ANY($1)
UNION ALL
SELECT 'constraint', format('%s.%I', contypid::regtype, conname), 'domain', contypid::regtype::text,
    format('CONSTRAINT %I %s', conname, pg_get_constraintdef(oid, true)), NULL, tableoid, oid, 0, NULL, NULL, NULL
FROM pg_constraint WHERE contypid = ANY($1) AND contype <> 'n'
