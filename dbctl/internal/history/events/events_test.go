package events

import (
	"fmt"
	"strings"
	"testing"

	"axiomdb/internal/pg/postmaster"
)

func fill(table string, rows int) string {
	return fmt.Sprintf("INSERT INTO %s SELECT generate_series(1, %d);", table, rows)
}

// filled has an index, a sequence and a TOAST table.
func filled(table string, rows int) string {
	return "CREATE TABLE " + table + " (id serial PRIMARY KEY, n int, note text);" + fill(table, rows)
}

const (
	partitioned = `CREATE TABLE p (id int PRIMARY KEY, n int) PARTITION BY RANGE (id);
		CREATE TABLE low PARTITION OF p FOR VALUES FROM (1) TO (31);
		CREATE TABLE high PARTITION OF p FOR VALUES FROM (31) TO (1000) PARTITION BY RANGE (id);
		CREATE TABLE high1 PARTITION OF high FOR VALUES FROM (31) TO (61);
		CREATE TABLE high2 PARTITION OF high FOR VALUES FROM (61) TO (1000);
		INSERT INTO p SELECT generate_series(1, 100);`
	// toasted is one row in over 1,000 chunks.
	toasted = "ALTER TABLE a ALTER note SET STORAGE EXTERNAL; UPDATE a SET note = repeat('x', 2100000) WHERE id = 1;"
)

type scenario struct {
	name, setUp string
	steps       string // separated by |
	want        string // separated by commas
	// unseen is what is listed in place of want if the server is not asked between the steps.
	unseen string
}

func scenarios() []scenario {
	a, ab := filled("a", 100), filled("a", 100)+filled("b", 20)
	return []scenario{
		{name: "rows that were just added", setUp: filled("a", 0), steps: fill("a", 500) + "|DELETE FROM a", want: "delete public.a 500"},
		{name: "rows that were copied in", setUp: filled("a", 0),
			steps: "COPY a (id) FROM PROGRAM 'seq 300'|DELETE FROM a WHERE id <= 100|DELETE FROM a WHERE id <= 200", want: "delete public.a 100"},
		{name: "a thousand rows", setUp: filled("a", 4000),
			steps: "UPDATE a SET n = 1 WHERE id < 1000|UPDATE a SET n = 2 WHERE id <= 1000|DELETE FROM a WHERE id > 3001|DELETE FROM a WHERE id <= 1000",
			want:  "update public.a 1000,delete public.a 1000"},
		{name: "half of a table", setUp: a, steps: "UPDATE a SET n = 1 WHERE id < 50|UPDATE a SET n = 2 WHERE id <= 50", want: "update public.a 50"},
		{name: "small tables", setUp: filled("a", 10) + filled("b", 11), steps: "DELETE FROM a|DELETE FROM b WHERE id <= 6", want: "delete public.b 6"},
		{name: "one row many times", setUp: a, steps: "DO $$ BEGIN FOR i IN 1..1100 LOOP UPDATE a SET n = i WHERE id = 1; END LOOP; END $$"},
		{name: "savepoints", setUp: ab,
			steps: "BEGIN; DELETE FROM a WHERE id <= 30; SAVEPOINT s|DELETE FROM a WHERE id <= 60; RELEASE s|CHECKPOINT|SAVEPOINT r; DELETE FROM a; SAVEPOINT q; DROP TABLE b; RELEASE q" +
				"|ROLLBACK TO r; SAVEPOINT t; TRUNCATE b|COMMIT",
			want: "delete public.a 60,truncate public.b 20"},
		{name: "rollback", setUp: ab, steps: "BEGIN; DELETE FROM a; TRUNCATE a; DROP TABLE b|ROLLBACK|DROP TABLE a", want: "drop public.a 100"},
		{name: "prepared", setUp: ab,
			steps: "BEGIN; DROP TABLE a; PREPARE TRANSACTION 'x; rels: 1'|ROLLBACK PREPARED 'x; rels: 1'|BEGIN; SAVEPOINT s; DELETE FROM a; TRUNCATE b; PREPARE TRANSACTION 'y'|COMMIT PREPARED 'y'",
			want:  "delete public.a 100,truncate public.b 20"},
		{name: "truncate and insert", setUp: a, steps: "TRUNCATE a RESTART IDENTITY;" + fill("a", 5) + "TRUNCATE a;" + fill("a", 30) + "|DELETE FROM a",
			want: "truncate public.a 100,delete public.a 30"},
		{name: "truncate twice", setUp: ab, steps: "TRUNCATE a, b|" + fill("b", 40) + "|DELETE FROM b WHERE id > 15|TRUNCATE b|TRUNCATE a",
			want: "truncate public.a 100,truncate public.b 20,delete public.b 25,truncate public.b 15,truncate public.a 0"},
		{name: "truncate by way of a copy", setUp: a, steps: "CREATE TABLE kept AS TABLE a; TRUNCATE a; INSERT INTO a TABLE kept LIMIT 5; DROP TABLE kept|DROP TABLE a",
			want: "truncate public.a 100,drop public.a 5"},
		{name: "rewrites", setUp: a + toasted + "CREATE MATERIALIZED VIEW v AS SELECT generate_series(1, 50) n; CREATE UNIQUE INDEX ON v (n)",
			steps: "VACUUM FULL a|CLUSTER a USING a_pkey|ALTER TABLE a ALTER n TYPE bigint|ALTER TABLE a SET UNLOGGED|ALTER TABLE a SET LOGGED|ALTER TABLE a SET TABLESPACE other" +
				"|REINDEX TABLE a|REFRESH MATERIALIZED VIEW v|VACUUM FULL pg_type|DROP MATERIALIZED VIEW v|DELETE FROM a WHERE id <= 20|TRUNCATE a",
			want: "truncate public.a 80"},
		{name: "rewrites beside a truncation", setUp: ab + filled("c", 30),
			steps: "ALTER TABLE a ALTER n TYPE bigint; ALTER TABLE a ALTER n TYPE int; CLUSTER a USING a_pkey; TRUNCATE b; ALTER TABLE c ALTER n TYPE text|DELETE FROM a|DELETE FROM c",
			want:  "truncate public.b 20,delete public.a 100,delete public.c 30"},
		{name: "no tables", setUp: a + toasted + "CREATE INDEX i ON a (n); CREATE SEQUENCE s; CREATE VIEW v AS SELECT 1",
			steps: "DELETE FROM a WHERE id = 1|DROP INDEX i; ALTER SEQUENCE s RESTART|DROP SEQUENCE s; DROP VIEW v|CREATE TEMP TABLE t (id int);" + fill("t", 2000) +
				"|DELETE FROM t|TRUNCATE t|DROP TABLE t|CREATE INDEX j ON a (n); CREATE SEQUENCE q|DROP INDEX j; DROP SEQUENCE q"},
		{name: "a table within one transaction", steps: filled("a", 1000) + "DELETE FROM a; TRUNCATE a; DROP TABLE a"},
		{name: "unlogged", setUp: "CREATE UNLOGGED TABLE u (id int PRIMARY KEY);" + fill("u", 50), steps: "DELETE FROM u|TRUNCATE u|DROP TABLE u", want: "truncate public.u,drop public.u"},
		{name: "a schema", setUp: "CREATE SCHEMA other;" + filled("other.a", 3) + filled(`other."B c"`, 4), steps: "DROP SCHEMA other CASCADE", want: `drop other."B c" 4,drop other.a 3`},
		{name: "renamed", setUp: a, steps: "ALTER TABLE a RENAME TO b|ALTER SCHEMA public RENAME TO other|DROP TABLE other.b", want: "drop other.b 100", unseen: "drop public.a 100"},
		{name: "the same name again", setUp: a, steps: "DROP TABLE a;" + filled("a", 30) + "|DELETE FROM a|DROP TABLE a",
			want: "drop public.a 100,delete public.a 30,drop public.a 0", unseen: "drop public.a 100,delete ? 30,drop ? 0"},
		{name: "rows of partitions", setUp: partitioned,
			steps: "UPDATE low SET n = 1|UPDATE p SET n = 2 WHERE id <= 70|UPDATE p SET id = id + 100 WHERE id <= 60|DELETE FROM p",
			want:  "update public.p 70,update public.p 60,delete public.p 100"},
		{name: "truncated partitions", setUp: partitioned, steps: "TRUNCATE low|TRUNCATE high|" + fill("p", 80) + "|TRUNCATE p",
			want: "truncate public.low 30,truncate public.high 70,truncate public.p 80"},
		{name: "dropped partitions", setUp: partitioned, steps: "DROP TABLE high1|DROP TABLE p", want: "drop public.high1 30,drop public.p 70"},
	}
}

func TestEvents(t *testing.T) {
	t.Parallel()
	list := func(text string) []string { return strings.FieldsFunc(text, func(r rune) bool { return r == ',' }) }
	f := newFixture(t)
	logical := newFixture(t, postmaster.Option{Name: "wal_level", Value: "logical"})
	for _, s := range scenarios() {
		steps := strings.Split(s.steps, "|")
		if s.unseen == "" {
			s.unseen = s.want
		}
		t.Run(s.name+"/a pass and a restart after each step", func(t *testing.T) {
			f.reset(t, s.setUp)
			for _, step := range steps {
				f.exec(t, step)
				f.pass(t)
				f.restart()
			}
			f.want(t, list(s.want)...)
		})
		t.Run(s.name+"/one pass over logical WAL", func(t *testing.T) {
			logical.reset(t, s.setUp)
			logical.exec(t, steps...)
			logical.pass(t)
			logical.want(t, list(s.unseen)...)
		})
		t.Run(s.name+"/from the WAL alone", func(t *testing.T) {
			f.reset(t, s.setUp)
			f.exec(t, steps...)
			f.passTo(t, nil, f.flushed(t))
			f.want(t, list(s.unseen)...)
		})
	}
}
