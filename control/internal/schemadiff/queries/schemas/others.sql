-- The rarer objects that lie in a schema.
SELECT x.kind, i.identity, NULL::text, NULL::text,
    concat_ws(E'\n', format('CREATE %s %s', upper(i.type), i.identity), x.definition),
    jsonb_build_object('verbatim', true), x.classid, x.oid, 0, x.owner, NULL::text, NULL::aclitem[]
FROM (
    SELECT * FROM (
        SELECT 'collation', tableoid, oid, collowner,
            jsonb_strip_nulls(to_jsonb(c) - ARRAY['oid', 'collname', 'collnamespace', 'collowner', 'collversion', 'collencoding'])::text
        FROM pg_collation c WHERE collnamespace = ANY($1)
        UNION ALL
        SELECT 'conversion', tableoid, oid, conowner, format('%sFOR %s TO %s FROM %s', CASE WHEN condefault THEN 'DEFAULT ' END,
            pg_encoding_to_char(conforencoding), pg_encoding_to_char(contoencoding), conproc)
        FROM pg_conversion WHERE connamespace = ANY($1)
        UNION ALL
        SELECT 'operator', tableoid, oid, oprowner, concat_ws(E'\n', 'FUNCTION = ' || oprcode::regprocedure,
            'COMMUTATOR = ' || nullif(oprcom, 0)::regoperator, 'NEGATOR = ' || nullif(oprnegate, 0)::regoperator,
            'RESTRICT = ' || nullif(oprrest::oid, 0)::regproc, 'JOIN = ' || nullif(oprjoin::oid, 0)::regproc,
            CASE WHEN oprcanhash THEN 'HASHES' END, CASE WHEN oprcanmerge THEN 'MERGES' END)
        FROM pg_operator WHERE oprnamespace = ANY($1) AND oprcode::oid <> 0
        UNION ALL
        SELECT 'operator_class', tableoid, oid, opcowner, concat_ws(' ', CASE WHEN opcdefault THEN 'DEFAULT' END,
            'FOR TYPE', opcintype::regtype, 'FAMILY', (pg_identify_object('pg_opfamily'::regclass, opcfamily, 0)).identity,
            'STORAGE ' || nullif(opckeytype, 0)::regtype)
        FROM pg_opclass WHERE opcnamespace = ANY($1)
        UNION ALL
        SELECT 'operator_family', tableoid, oid, opfowner, (
            SELECT string_agg(member, E'\n' ORDER BY member COLLATE "C") FROM (
                SELECT concat_ws(' ', 'OPERATOR', amopstrategy, amopopr::regoperator,
                    'FOR ORDER BY ' || (SELECT opfname FROM pg_opfamily WHERE oid = amopsortfamily))
                FROM pg_amop WHERE amopfamily = f.oid
                UNION ALL
                SELECT format('FUNCTION %s (%s, %s) %s', amprocnum, amproclefttype::regtype, amprocrighttype::regtype, amproc::regprocedure)
                FROM pg_amproc WHERE amprocfamily = f.oid) m (member))
        FROM pg_opfamily f WHERE opfnamespace = ANY($1)
        UNION ALL
        SELECT 'text_search_configuration', tableoid, oid, cfgowner, concat_ws(E'\n',
            'PARSER = ' || (pg_identify_object('pg_ts_parser'::regclass, cfgparser, 0)).identity,
            (SELECT string_agg(format('MAPPING FOR %s WITH %s', t.alias, m.mapdict::regdictionary), E'\n' ORDER BY m.maptokentype, m.mapseqno)
             FROM pg_ts_config_map m JOIN ts_token_type(cfgparser) t ON t.tokid = m.maptokentype WHERE m.mapcfg = c.oid))
        FROM pg_ts_config c WHERE cfgnamespace = ANY($1)
        UNION ALL
        SELECT 'text_search_dictionary', tableoid, oid, dictowner,
            concat_ws(E'\n', 'TEMPLATE = ' || (pg_identify_object('pg_ts_template'::regclass, dicttemplate, 0)).identity, dictinitoption)
        FROM pg_ts_dict WHERE dictnamespace = ANY($1)
        UNION ALL
        SELECT 'text_search_parser', tableoid, oid, NULL, concat_ws(', ', prsstart, prstoken, prsend, prsheadline, prslextype)
        FROM pg_ts_parser WHERE prsnamespace = ANY($1)
        UNION ALL
        SELECT 'text_search_template', tableoid, oid, NULL, concat_ws(', ', tmplinit, tmpllexize)
        FROM pg_ts_template WHERE tmplnamespace = ANY($1)
    ) x (kind, classid, oid, owner, definition)
    WHERE (classid, oid) NOT IN (SELECT classid, objid FROM extension_member) OFFSET 0
) x, pg_identify_object(x.classid, x.oid, 0) i
