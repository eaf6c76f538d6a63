package sqlconsole

import (
	"errors"
	"strings"
	"testing"

	"axiomdb/control/internal/tenant"
)

func TestResultsHaveTypesExactValuesTagsAndNotices(t *testing.T) {
	b := newBranch(t)
	result := b.run(t, b.Owner, Query{SQL: `
		CREATE TYPE mood AS ENUM ('嬉しい');
		SELECT 9007199254740993 AS a, 1.50::numeric(5,2) AS a, NULL::int[] AS b, '' AS c, '嬉しい'::mood, '\x00ff'::bytea;
		INSERT INTO t SELECT generate_series(1, 50) RETURNING n;
		DO $$ BEGIN RAISE WARNING 'careful' USING HINT = 'very'; END $$;
		SELECT FROM t WHERE false -- the end`}, "")
	var commands []string
	for _, s := range result.Statements {
		commands = append(commands, s.Command)
	}
	wantJSON(t, commands, `["CREATE TYPE","SELECT 1","INSERT 0 50","DO","SELECT 0"]`)
	wantJSON(t, result.Statements[1].Columns, `[{"name":"a","type":"bigint"},{"name":"a","type":"numeric(5,2)"},`+
		`{"name":"b","type":"integer[]"},{"name":"c","type":"text"},{"name":"mood","type":"mood"},{"name":"bytea","type":"bytea"}]`)
	wantJSON(t, result.Statements[1].Rows, `[["9007199254740993","1.50",null,"","嬉しい","\\x00ff"]]`)
	wantJSON(t, result.Notices, `[{"severity":"WARNING","code":"01000","message":"careful","hint":"very",`+
		`"where":"PL/pgSQL function inline_code_block line 1 at RAISE","statement":3}]`)
	if result.Truncated || result.DurationMS <= 0 {
		t.Errorf("truncated %v after %v ms", result.Truncated, result.DurationMS)
	}
	b.drain(t, 50)
}

func TestErrorsPointIntoTheWholeSQL(t *testing.T) {
	b := newBranch(t)
	result := b.run(t, b.ReadOnly, Query{SQL: "SELECT 'é表'; SELECT nn FROM t; SELECT 3"}, "42703")
	if e := result.Error; e.Position != 21 || e.Statement != 1 || !strings.Contains(e.Hint, "t.n") || len(result.Statements) != 2 {
		t.Errorf("got %s", toJSON(t, result))
	}
}

func TestTransactions(t *testing.T) {
	b := newBranch(t)
	b.Migrate(t, "CREATE TABLE late (n int UNIQUE DEFERRABLE INITIALLY DEFERRED)")
	for _, c := range []struct {
		sql, code, rolledBack string
		committed             int
	}{
		{"SELECT put(1); SELECT put(2)", "", "[false,false]", 2},
		{"SELECT put(1); SELECT 1/0; SELECT put(2)", "22012", "[true,true]", 0},
		{"SELECT put(1); INSERT INTO late VALUES (1), (1)", "23505", "[true,true]", 0},
		{"INSERT INTO late VALUES (put(1)), (1)", "23505", "[true]", 0},
		{"BEGIN; SELECT put(1); COMMIT; SELECT put(2); SELECT 1/0", "22012", "[false,false,false,false,true]", 2},
		{"BEGIN; SELECT put(1); COMMIT AND CHAIN; SELECT put(2)", CodeOpenTransaction, "[false,false,false,true]", 1},
		{"BEGIN; SELECT put(1)", CodeOpenTransaction, "[true,true]", 0},
		{"BEGIN; SELECT put(1); ROLLBACK", "", "[false,false,false]", 0},
		{"SELECT put(1); SAVEPOINT s; SELECT put(2); ROLLBACK TO s", "", "[false,false,false,false]", 1},
		{"SHOW work_mem; SET TRANSACTION ISOLATION LEVEL SERIALIZABLE", "", "[false,false]", 0},
		{"VACUUM t;", "", "[false]", 0},
		{"CREATE INDEX CONCURRENTLY ON t (n)", "", "[false]", 0},
		{"DO $$ BEGIN PERFORM put(1); COMMIT; END $$", "", "[false]", 1},
		{"SELECT put(1); VACUUM t", "25001", "[true,true]", 0},
		{"SELECT put(1); SET client_encoding = LATIN1; SELECT 'é'", CodeUnsupported, "[true,true]", 0},
		{`SET standard_conforming_strings = off; SELECT '\'; SELECT put(1); --'`, CodeUnsupported, "[true]", 0},
	} {
		t.Log(c.sql)
		var rolledBack []bool
		for _, s := range b.run(t, b.Owner, Query{SQL: c.sql}, c.code).Statements {
			rolledBack = append(rolledBack, s.RolledBack)
		}
		wantJSON(t, rolledBack, c.rolledBack)
		b.drain(t, c.committed)
	}
}

func TestFailedProcedureSaysThatItsCommitsStay(t *testing.T) {
	b := newBranch(t)
	result := b.run(t, b.ReadWrite, Query{SQL: "DO $$ BEGIN PERFORM put(1); COMMIT; PERFORM put(2), 1/0; END $$"}, "22012")
	if !strings.Contains(result.Error.Hint, "committed by itself stays") {
		t.Errorf("got %+v", result.Error)
	}
	b.drain(t, 1)
}

func TestSQLCannotExceedItsRole(t *testing.T) {
	b := newBranch(t)
	for _, sql := range []string{
		"SELECT put(1)",
		"SET ROLE " + b.ReadWrite,
		"SET ROLE " + b.Admin,
		"SELECT set_config('role', '" + b.Owner + "', false)",
		"SET SESSION AUTHORIZATION " + b.Owner,
		"RESET ROLE; SELECT put(1)",
		"RESET SESSION AUTHORIZATION; RESET ALL; SELECT put(1)",
		"COMMIT; DISCARD ALL; BEGIN READ WRITE; SELECT put(1); COMMIT",
		"CREATE TABLE u ()",
	} {
		b.run(t, b.ReadOnly, Query{SQL: sql}, "42501")
	}
	b.run(t, b.ReadWrite, Query{SQL: "DROP TABLE t"}, "42501")
	b.run(t, b.Owner, Query{SQL: "SET ROLE " + b.Admin}, "42501")
	b.drain(t, 0)
}

func TestReadOnlyIsADefault(t *testing.T) {
	b := newBranch(t)
	b.run(t, b.ReadWrite, Query{SQL: "SELECT put(1)", ReadOnly: true}, "25006")
	b.run(t, b.ReadWrite, Query{SQL: "RESET ALL; COMMIT; SELECT put(1)", ReadOnly: true}, "25006")
	b.run(t, b.ReadWrite, Query{SQL: "BEGIN READ WRITE; SELECT put(1); COMMIT", ReadOnly: true}, "")
	b.drain(t, 1)
}

func TestRefusalsAreTyped(t *testing.T) {
	b := newBranch(t)
	for _, sql := range []string{"", " ; /* nothing */ -- here", "SELECT '\x00'", "SELECT '\xff'", strings.Repeat("SELECT 1;", MaxStatements+1)} {
		_, err := Run(t.Context(), b.Login(b.Owner), Query{SQL: sql})
		if _, ok := errors.AsType[*InputError](err); !ok {
			t.Errorf("%.30q: got %v", sql, err)
		}
	}
	b.run(t, b.ReadOnly, Query{SQL: "ALTER ROLE CURRENT_USER PASSWORD 'mine'"}, "")
	if _, err := Run(t.Context(), b.Login(b.ReadOnly), Query{SQL: "SELECT 1"}); !errors.Is(err, tenant.ErrPasswordChanged) {
		t.Errorf("after a change of password: %v", err)
	}
	b.Database = "gone"
	if _, err := Run(t.Context(), b.Login(b.Owner), Query{SQL: "SELECT 1"}); !errors.Is(err, tenant.ErrUnavailable) {
		t.Errorf("without a database: %v", err)
	}
}
