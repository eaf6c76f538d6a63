-- Sizes and row estimates of the tables $1, with their partitions. Measuring a table
-- takes a lock, so it is done only if $2, and if nobody holds or awaits a conflicting one.
WITH RECURSIVE member (place, oid) AS (
    SELECT place, oid FROM unnest($1::oid[]) WITH ORDINALITY t (oid, place)
    UNION ALL
    SELECT m.place, c.oid FROM member m JOIN pg_inherits i ON i.inhparent = m.oid JOIN pg_class c ON c.oid = i.inhrelid
    WHERE c.relispartition
), locked AS (
    SELECT coalesce(i.indrelid, l.relation) AS oid FROM pg_locks l LEFT JOIN pg_index i ON i.indexrelid = l.relation
    WHERE l.locktype = 'relation' AND l.mode = 'AccessExclusiveLock'
      AND l.database = (SELECT oid FROM pg_database WHERE datname = current_database())
)
SELECT m.place,
       coalesce(sum(CASE WHEN free THEN pg_total_relation_size(c.oid) ELSE current_setting('block_size')::bigint * (
           SELECT sum(greatest(relpages, 0)) FROM pg_class
           WHERE oid = ANY(ARRAY[c.oid, c.reltoastrelid] || ARRAY(SELECT indexrelid FROM pg_index WHERE indrelid = c.oid))) END), 0)::bigint,
       NOT bool_and(free),
       -- The counters serve only until the first ANALYZE: they count twice the rows written just before one.
       coalesce(sum(CASE WHEN c.reltuples > 0 THEN c.reltuples::bigint ELSE pg_stat_get_live_tuples(c.oid) END)
                FILTER (WHERE c.relkind <> 'p'), 0)::bigint
FROM member m JOIN pg_class c ON c.oid = m.oid,
     LATERAL (SELECT $2 AND c.oid NOT IN (SELECT oid FROM locked)) t (free)
GROUP BY m.place
