-- The rarer objects that lie in no schema. OIDs below 16384 are PostgreSQL's own.
SELECT x.kind, x.name, NULL::text, NULL::text,
    concat_ws(E'\n', format('CREATE %s %s', upper(replace(x.kind, '_', ' ')), x.name), nullif(x.definition, '')),
    jsonb_build_object('uncopied', x.kind IN ('publication', 'subscription', 'event_trigger', 'user_mapping')), x.classid, x.oid, 0, x.owner, x.acl_type, x.acl
FROM (
    SELECT 'cast', format('(%s AS %s)', castsource::regtype, casttarget::regtype), tableoid, oid, NULL::oid, NULL::text, NULL::aclitem[],
        concat_ws(' ', CASE castmethod WHEN 'f' THEN 'WITH FUNCTION ' || castfunc::regprocedure WHEN 'i' THEN 'WITH INOUT' ELSE 'WITHOUT FUNCTION' END,
            CASE castcontext WHEN 'a' THEN 'AS ASSIGNMENT' WHEN 'i' THEN 'AS IMPLICIT' END)
    FROM pg_cast WHERE oid >= 16384
    UNION ALL
    SELECT 'transform', (pg_identify_object(tableoid, oid, 0)).identity, tableoid, oid, NULL, NULL, NULL, format('FROM SQL %s, TO SQL %s', trffromsql, trftosql)
    FROM pg_transform
    UNION ALL
    SELECT 'language', quote_ident(lanname), tableoid, oid, lanowner, 'l', lanacl, format('%sHANDLER %s INLINE %s VALIDATOR %s',
        CASE WHEN lanpltrusted THEN 'TRUSTED ' END, lanplcallfoid::regproc, laninline::regproc, lanvalidator::regproc)
    FROM pg_language WHERE oid >= 16384
    UNION ALL
    SELECT 'access_method', quote_ident(amname), tableoid, oid, NULL, NULL, NULL, 'HANDLER ' || amhandler FROM pg_am WHERE oid >= 16384
    UNION ALL
    SELECT 'foreign_data_wrapper', quote_ident(fdwname), tableoid, oid, fdwowner, 'F', fdwacl,
        format('HANDLER %s VALIDATOR %s OPTIONS %L', fdwhandler::regproc, fdwvalidator::regproc, ARRAY(SELECT unnest(fdwoptions) ORDER BY 1))
    FROM pg_foreign_data_wrapper
    UNION ALL
    SELECT 'server', quote_ident(srvname), tableoid, oid, srvowner, 'S', srvacl, concat_ws(' ',
        'TYPE ' || quote_literal(srvtype), 'VERSION ' || quote_literal(srvversion),
        'FOREIGN DATA WRAPPER', (SELECT quote_ident(fdwname) FROM pg_foreign_data_wrapper WHERE oid = srvfdw),
        format('OPTIONS %L', ARRAY(SELECT unnest(srvoptions) ORDER BY 1)))
    FROM pg_foreign_server
    UNION ALL
    -- Only the names of its options: their values are credentials.
    SELECT 'user_mapping', format('%I on %I', usename, srvname), 'pg_user_mapping'::regclass, umid, NULL, NULL, NULL,
        format('OPTIONS %L', ARRAY(SELECT option_name FROM pg_options_to_table(umoptions) ORDER BY 1))
    FROM pg_user_mappings
    UNION ALL
    SELECT 'event_trigger', quote_ident(evtname), tableoid, oid, evtowner, NULL, NULL, concat_ws(' ', 'ON', evtevent,
        'WHEN TAG IN ' || quote_literal(evttags), 'EXECUTE FUNCTION', evtfoid::regprocedure,
        CASE evtenabled WHEN 'D' THEN 'DISABLE' WHEN 'R' THEN 'ENABLE REPLICA' WHEN 'A' THEN 'ENABLE ALWAYS' END)
    FROM pg_event_trigger
    UNION ALL
    SELECT 'publication', quote_ident(pubname), tableoid, oid, pubowner, NULL, NULL, concat_ws(E'\n',
        to_jsonb(p) - ARRAY['oid', 'pubname', 'pubowner'],
        (SELECT string_agg(member, E'\n' ORDER BY member COLLATE "C") FROM (
            SELECT concat_ws(' ', 'TABLE', prrelid::regclass,
                (SELECT '(' || string_agg(quote_ident(attname), ', ' ORDER BY attname) || ')' FROM pg_attribute WHERE attrelid = prrelid AND attnum = ANY(prattrs)),
                'WHERE ' || pg_get_expr(prqual, prrelid, true))
            FROM pg_publication_rel WHERE prpubid = p.oid
            UNION ALL
            SELECT 'TABLES IN SCHEMA ' || pnnspid::regnamespace FROM pg_publication_namespace WHERE pnpubid = p.oid) m (member)))
    FROM pg_publication p
    UNION ALL
    SELECT 'subscription', quote_ident(subname), 'pg_subscription'::regclass, oid, subowner, NULL, NULL,
        format('PUBLICATION %L%s', subpublications, CASE WHEN NOT subenabled THEN ' DISABLE' END)
    FROM pg_subscription WHERE subdbid = ANY($1)
) x (kind, name, classid, oid, owner, acl_type, acl, definition)
WHERE NOT EXISTS (SELECT FROM pg_depend d WHERE d.classid = x.classid AND d.objid = x.oid AND d.deptype IN ('e', 'i'))
