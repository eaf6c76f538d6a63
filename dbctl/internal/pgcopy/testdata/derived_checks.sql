-- What must hold in a copy of derived.sql with its rows. The owner role runs it.
BEGIN;
SET LOCAL search_path = public, trees;
UPDATE nodes SET path = 'a.b';
UPDATE nodes SET path = 'a.c';
DO $$ BEGIN
    ASSERT (SELECT moves FROM nodes) = 1, 'trigger';
    ASSERT (SELECT count(*) FROM joined) = 1, 'USING';
    ASSERT (SELECT count(*) FROM matched) = 1, 'NATURAL JOIN';
    ASSERT (SELECT n FROM chosen) = 1, 'CASE';
    ASSERT (SELECT note FROM paged) = ') OPERATOR(public.>=) ROW(', 'comparison of rows';
    ASSERT (SELECT count(*) FROM listed) = 1, 'IN';
    ASSERT (SELECT is_ann FROM a), 'generated column';
    ASSERT same('a', 'A'), 'function';
    ASSERT (SELECT count(DISTINCT classid) FROM pg_depend WHERE refobjid = '=(citext,citext)'::regoperator
            AND classid = ANY ('{pg_class, pg_policy, pg_constraint}'::regclass[])) = 3, 'index, policy and domain';

    ASSERT (SELECT c::text FROM c) = '(1,2,u,n)', 'order of columns';
    ASSERT (SELECT string_agg(attname || ' ' || attislocal, ', ' ORDER BY attnum) FROM pg_attribute WHERE attrelid = '"c''s heir"'::regclass AND attnum > 0)
           = 'id false, twice false, url false, Size, "x" true, note false', 'order of a grandchild''s columns';
    ASSERT (SELECT gross FROM prices) = 30, 'generated column that reads a table';
    ASSERT (SELECT "system_user".echo("system_user") || ' ' || note FROM "system_user".logins) = 'ada system_user system_user', 'keywords';
END $$;
ROLLBACK;
