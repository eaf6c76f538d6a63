-- Adds comments, owners and privileges to the objects that one of the queries finds.
-- Each query takes the OIDs $1 and returns the columns of o. acl_type is the letter that acldefault takes.
WITH relation AS NOT MATERIALIZED (
    SELECT c.*, c.tableoid AS classid, c.oid::regclass::text AS name,
           CASE c.relkind WHEN 'v' THEN 'view' WHEN 'm' THEN 'materialized_view' WHEN 'S' THEN 'sequence' WHEN 'c' THEN 'type' ELSE 'table' END AS kind,
           -- Sorted, since their order tells only which was set last.
           (SELECT 'WITH (' || string_agg(option, ', ' ORDER BY option COLLATE "C") || ')' FROM (
                SELECT unnest(c.reloptions) UNION ALL SELECT 'toast.' || unnest(reloptions) FROM pg_class WHERE oid = c.reltoastrelid) t (option)) AS options,
           (SELECT 'TABLESPACE ' || quote_ident(spcname) FROM pg_tablespace WHERE oid = c.reltablespace) AS tablespace
    FROM pg_class c
), extension_member AS NOT MATERIALIZED (
    SELECT classid, objid, refobjid AS extension FROM pg_depend WHERE refclassid = 'pg_extension'::regclass AND deptype = 'e'
)
SELECT coalesce(o.kind, ''), coalesce(o.name, ''), coalesce(o.whole_kind, ''), coalesce(o.whole_name, ''),
       concat_ws(E'\n', o.definition, (
           SELECT string_agg(format('SECURITY LABEL FOR %I IS %L', provider, label), E'\n' ORDER BY provider)
           FROM pg_seclabel WHERE objoid = o.objid AND classoid = o.classid AND objsubid = o.subid)),
       coalesce(o.traits::jsonb, '{}') || jsonb_build_object('operators', (
           SELECT string_agg(DISTINCT 'USES OPERATOR ' || d.refobjid::regoperator::text COLLATE "C", E'\n')
           FROM (SELECT o.classid, o.objid WHERE o.subid = 0
                 UNION ALL SELECT tableoid, oid FROM pg_attrdef WHERE o.kind = 'column' AND adrelid = o.objid AND adnum = o.subid
                 UNION ALL SELECT tableoid, oid FROM pg_rewrite WHERE o.kind IN ('view', 'materialized_view') AND ev_class = o.objid AND rulename = '_RETURN'
           ) holder (classid, objid), LATERAL (
               SELECT refobjid FROM pg_depend WHERE classid = holder.classid AND objid = holder.objid AND refclassid = 'pg_operator'::regclass OFFSET 0) d)),
       (SELECT description FROM pg_description WHERE objoid = o.objid AND classoid = o.classid AND objsubid = o.subid),
       CASE WHEN o.kind <> 'sequence' OR o.whole_kind IS NULL THEN keeper::regrole::text END,
       CASE WHEN o.acl_type IS NOT NULL THEN (
           -- The owner's privileges are spelled out only if they are not the usual ones.
           SELECT jsonb_object_agg(grantee, CASE
               WHEN grantee = 'its owner' AND held = usual THEN ''
               WHEN held IS NULL THEN 'REVOKE ALL FROM ' || grantee
               ELSE format('GRANT %s TO %s', held, grantee) END) FILTER (WHERE held IS NOT NULL OR grantee = 'its owner')
           FROM (
               SELECT grantee, string_agg(privilege, ', ' ORDER BY privilege) FILTER (WHERE held) AS held,
                      string_agg(privilege, ', ' ORDER BY privilege) FILTER (WHERE usual) AS usual
               FROM (
                   SELECT CASE WHEN a.grantee IN (o.owner, keeper) THEN 'its owner' WHEN a.grantee = 0 THEN 'PUBLIC' ELSE a.grantee::regrole::text END,
                          a.privilege_type || CASE WHEN bool_or(a.is_grantable AND a.grantee <> ALL(array_remove(ARRAY[o.owner, keeper], NULL)))
                                                   THEN ' WITH GRANT OPTION' ELSE '' END,
                          bool_or(s.held), bool_or(NOT s.held)
                   FROM (VALUES (true, coalesce(o.acl, usual_acl)), (false, usual_acl)) s (held, acl),
                        aclexplode(CASE WHEN cardinality(s.acl) > 0 THEN s.acl END) a
                   GROUP BY 1, a.privilege_type) p (grantee, privilege, held, usual)
               GROUP BY grantee) g) END
FROM (
/* query */
) o (kind, name, whole_kind, whole_name, definition, traits, classid, objid, subid, owner, acl_type, acl),
LATERAL (SELECT
    -- A copy gives the owner role what belongs to a role outside the project.
    CASE WHEN pg_has_role(o.owner, 'MEMBER') THEN o.owner WHEN o.owner IS NOT NULL THEN quote_ident(session_user)::regrole::oid END,
    acldefault(o.acl_type::"char", o.owner) OFFSET 0) t (keeper, usual_acl)
