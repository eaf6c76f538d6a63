package sqlconsole

import (
	"slices"
	"strings"
	"testing"
)

func awkwardStatements() []string {
	return []string{
		`SELECT 'a;''b\', "c;""d" FROM (SELECT 1) s ("c;""d");`,
		`SELECT E'\';', e'''\\';`,
		"SELECT E'a' -- ;\n '\\';';",
		`SELECT $$;$$, $é1$ $$; $é1$, 1 AS a$b$;`,
		"/* ; /* ; */ ; */ SELECT 1 -- ;\r;",
		`PREPARE p AS SELECT $1::int;`,
		`CREATE RULE r AS ON DELETE TO t DO ALSO (SELECT 1; SELECT 2);`,
		`CREATE OR REPLACE FUNCTION f(begin int) RETURNS int BEGIN ATOMIC SELECT 1 AS end; SELECT CASE WHEN true THEN 1 END; END;`,
		`create procedure p() begin atomic end;`,
		`SELECT begin atomic FROM (SELECT 1) s (begin);`,
		`SELECT 1`,
	}
}

func TestStatementsSplitAsPostgreSQLReadsThem(t *testing.T) {
	b := newBranch(t)
	want := awkwardStatements()
	var got []string
	for s := range split(strings.Join(want, "")) {
		got = append(got, s.text)
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
	b.run(t, b.Owner, Query{SQL: strings.Join(want, "")}, "")
	for _, unclosed := range []string{"SELECT 'a;", `SELECT "a;`, "SELECT $a$;", "SELECT 1; /* a", "SELECT (1;"} {
		b.run(t, b.Owner, Query{SQL: unclosed}, "42601")
	}
}

func FuzzSplit(f *testing.F) {
	for _, sql := range awkwardStatements() {
		f.Add(sql + sql)
	}
	f.Fuzz(func(t *testing.T, sql string) {
		sources, _ := Query{SQL: sql}.statements()
		characters := []rune(sql)
		for _, s := range sources {
			if !strings.HasPrefix(string(characters[s.offset:]), s.text) {
				t.Fatalf("%q is not at %d", s.text, s.offset)
			}
		}
	})
}
