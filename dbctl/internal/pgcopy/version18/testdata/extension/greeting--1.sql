-- A careless script: initcap(varchar) in its schema would be a better match than PostgreSQL's.
CREATE VIEW greeting AS SELECT initcap('hello'::varchar) AS text;
GRANT SELECT ON greeting TO PUBLIC;
