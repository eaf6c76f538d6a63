SELECT lower(word), p.oid::regprocedure::text, NULL::text, NULL::text, rtrim(definition, E'\n'),
    jsonb_build_object('verbatim', true, 'replay', CASE WHEN p.prosqlbody IS NOT NULL OR p.proargdefaults IS NOT NULL THEN
        opening || 'pg_temp' || substr(definition, length(opening || p.pronamespace::regnamespace) + 1) END),
    p.tableoid, p.oid, 0, p.proowner, 'f', p.proacl
FROM (SELECT *, tableoid FROM pg_proc WHERE oid = ANY($1) AND prokind <> 'a' OFFSET 0) p, pg_get_functiondef(p.oid) definition,
     LATERAL (SELECT CASE p.prokind WHEN 'p' THEN 'PROCEDURE' ELSE 'FUNCTION' END) w (word),
     format('CREATE OR REPLACE %s ', word) opening
