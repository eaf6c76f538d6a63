package proxy_test

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgproto3"
)

type message = pgproto3.FrontendMessage

// scriptWriter makes up what one client sends. Its names for tables, locks and
// channels are its own, so that clients cannot change each other's answers. Its
// names for statements, cursors and settings are everyone's, so that leaks show.
type scriptWriter struct {
	*rand.Rand
	client int
	pins   bool // whether it makes state that cannot move
	roomy  bool // whether it has a backend to itself, and so may do what no other backend could take over
}

// scriptObjects are a client's table and the code that leaves state, with @ for the client's number.
const scriptObjects = `DROP TABLE IF EXISTS TABLE, TABLE_log CASCADE; DROP SEQUENCE IF EXISTS TABLE_seq CASCADE;
	CREATE UNLOGGED TABLE TABLE (n int); CREATE SEQUENCE TABLE_seq;
	CREATE OR REPLACE FUNCTION TABLE_tenant(n int) RETURNS text LANGUAGE sql AS $$SELECT set_config('app.tenant', 'function-@-' || n, false)$$;
	CREATE OR REPLACE FUNCTION TABLE_memory(n int) RETURNS void LANGUAGE plpgsql AS $$BEGIN EXECUTE format('SET work_mem = %s@00', n); END$$;
	CREATE OR REPLACE FUNCTION TABLE_listen() RETURNS void LANGUAGE plpgsql AS 'BEGIN LISTEN TABLE; END';
	CREATE OR REPLACE FUNCTION TABLE_lock() RETURNS void RETURN pg_advisory_lock(@);
	CREATE OR REPLACE FUNCTION TABLE_scratch() RETURNS void LANGUAGE sql AS 'CREATE TEMP table scratch AS SELECT @';
	CREATE OR REPLACE FUNCTION TABLE_logged() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN SET app.who = 'trigger-@'; RETURN NULL; END$$;
	CREATE UNLOGGED TABLE TABLE_log (n int); CREATE TRIGGER logged AFTER INSERT ON TABLE_log EXECUTE FUNCTION TABLE_logged();
	CREATE OR REPLACE VIEW TABLE_who AS SELECT set_config('app.who', 'view-@', false);
	CREATE VIEW TABLE_next AS SELECT nextval('TABLE_seq')`

// fill puts the client's names and numbers in a text.
func (w scriptWriter) fill(text string) string {
	text = strings.NewReplacer("ALTER TABLE", "ALTER table", "TEMP TABLE", "TEMP table", "DROP TABLE", "DROP table", "UNLOGGED TABLE", "UNLOGGED table").Replace(text)
	return strings.NewReplacer("TABLE", w.table(), "#", fmt.Sprint(1+w.IntN(2)), "@", fmt.Sprint(w.client+1)).Replace(text)
}

func pick[T any](w scriptWriter, choices ...T) T { return choices[w.IntN(len(choices))] }

func (w scriptWriter) table() string         { return fmt.Sprint("t", w.client) }
func (w scriptWriter) statementName() string { return pick(w, "", "", "s0", "s1", "s2") }
func (w scriptWriter) portalName() string    { return pick(w, "", "", "", "p") }

func (w scriptWriter) sql() string {
	var choices []string
	switch roll := w.IntN(20); {
	case roll < 2 && w.roomy:
		choices = []string{
			"BEGIN ISOLATION LEVEL SERIALIZABLE", "EXECUTE s#", "FETCH 1 FROM held", "SELECT '01/02/2020'::date, '2020-01-02 00:00'::timestamptz", "SET datestyle = dmy",
			"SET application_name = renamed", "RESET application_name", "SHOW application_name", "SET temp_buffers = '#0MB'", "SELECT lastval()", "SELECT currval('TABLE_seq')",
			"SELECT * FROM TABLE_next", "SELECT name FROM pg_prepared_statements ORDER BY 1",
		}
	case roll < 7:
		choices = []string{
			"SELECT #", "SELECT 'client @', #", "SELECT * FROM TABLE ORDER BY 1", "SELECT count(*) FROM TABLE", "INSERT INTO TABLE VALUES (#)",
			"INSERT INTO TABLE VALUES (#) RETURNING *", "DELETE FROM TABLE WHERE n = #", "SELECT generate_series(1, 3)", "",
			"COPY (SELECT n FROM TABLE ORDER BY n) TO STDOUT", "DO $$BEGIN RAISE NOTICE 'note #'; END$$",
			"SELECT nextval('TABLE_seq'), currval('TABLE_seq'), lastval()",
		}
	case roll < 8:
		choices = []string{"SELECT 1/0", "SELEKT", "SELECT * FROM missing", "ALTER TABLE TABLE ADD c# int"}
	case roll < 12:
		choices = []string{"BEGIN", "BEGIN", "COMMIT", "COMMIT", "COMMIT", "ROLLBACK", "ROLLBACK"}
	case roll < 15:
		choices = []string{
			"SET work_mem = '#@00kB'", "SET LOCAL work_mem = '#MB'", "RESET work_mem", "SET timezone = 'Etc/GMT+#'", "SET TIME ZONE DEFAULT",
			"SET app.tenant = '@-#'", "SELECT set_config('app.who', 'it''s @', false)", "SELECT set_config('app.tenant', 'local', true)", "RESET app.tenant",
			"SET lock_timeout = '#0s'", "RESET lock_timeout", "RESET ALL", "DISCARD ALL", "SET client_encoding = 'latin1'", "SET app.who = U&'\\00e9@'",
			"SET ROLE NONE", "SET search_path = public, s@", "RESET search_path", "SET plpgsql.print_strict_params = on", "RESET plpgsql.print_strict_params",
			"DO $$BEGIN PERFORM set_config('app.tenant', 'do-@', false); END$$",
			"SELECT TABLE_tenant(#)", "SELECT TABLE_memory(#)", "INSERT INTO TABLE_log VALUES (#)", "SELECT * FROM TABLE_who",
		}
	case roll < 18 || !w.pins:
		choices = []string{
			`SELECT current_setting('work_mem'), current_setting('timezone'), current_setting('lock_timeout'), current_setting('client_encoding'), current_setting('search_path'),
				nullif(current_setting('app.tenant', true), ''), nullif(current_setting('app.who', true), ''), current_setting('app.c1', true) IS NULL OR @ = 1`,
			"SELECT set_config('app.c@', 'own', true)",
			"SHOW work_mem", "DEALLOCATE s#", "DEALLOCATE ALL", "SELECT * FROM scratch", "MOVE 1 FROM held", "NOTIFY TABLE, 'hello'",
		}
	default:
		choices = []string{
			"LISTEN TABLE", "UNLISTEN *", "CREATE TEMP TABLE scratch AS SELECT @", "DROP TABLE scratch", "PREPARE s# AS SELECT 'sql @'",
			"DECLARE held CURSOR WITH HOLD FOR SELECT generate_series(@, 99)", "CLOSE held", "SELECT pg_advisory_lock(@)", "SELECT pg_advisory_unlock(@)",
			"SELECT TABLE_listen()", "SELECT TABLE_lock()", "SELECT TABLE_scratch()",
		}
	}
	return w.fill(pick(w, choices...))
}

func (w scriptWriter) copyData() []message {
	data := &pgproto3.CopyData{Data: []byte(pick(w, "7\n", "8\n9\n", "nonsense\n"))}
	return []message{data, pick[message](w, &pgproto3.CopyDone{}, &pgproto3.CopyDone{}, &pgproto3.CopyFail{Message: "no"})}
}

func (w scriptWriter) extendedMessages() []message {
	name, portal := w.statementName(), w.portalName()
	run := []message{&pgproto3.Bind{PreparedStatement: name, DestinationPortal: portal}, &pgproto3.Execute{Portal: portal, MaxRows: pick[uint32](w, 0, 0, 0, 2)}}
	switch w.IntN(16) {
	case 0, 1, 2:
		return append([]message{&pgproto3.Close{ObjectType: 'S', Name: name}, &pgproto3.Parse{Name: name, Query: w.sql()}}, run...)
	case 3, 4:
		return []message{&pgproto3.Parse{Name: name, Query: w.sql()}, pick[message](w, &pgproto3.Flush{}, &pgproto3.Describe{ObjectType: 'S', Name: name})}
	case 5, 6, 7, 8:
		return run
	case 9:
		// Never without its Bind: in a failed transaction, executing an old portal can crash PostgreSQL 18.
		return append(run, &pgproto3.Execute{Portal: portal})
	case 10:
		if w.roomy {
			return []message{&pgproto3.Describe{ObjectType: 'S', Name: name}}
		}
		return []message{&pgproto3.Describe{ObjectType: 'S', Name: cmp.Or(name, "s0")}}
	case 11:
		return []message{pick[message](w, &pgproto3.Close{ObjectType: 'S', Name: name}, &pgproto3.Describe{ObjectType: 'P', Name: portal})}
	case 12:
		return []message{&pgproto3.Flush{}}
	case 13:
		return []message{
			&pgproto3.Parse{Query: "SELECT set_config($1, $2, false)"},
			&pgproto3.Bind{Parameters: [][]byte{[]byte(pick(w, "app.who", "app.tenant")), fmt.Append(nil, "bound-", w.client)}}, &pgproto3.Execute{},
		}
	default:
		return extended(w.sql())
	}
}

// batch returns messages that end in a Query or a Sync, apart from COPY data.
func (w scriptWriter) batch() (messages []message) {
	copyIn := "COPY " + w.table() + " (n) FROM STDIN"
	switch roll := w.IntN(20); {
	case roll < 2:
		// Only alone: in a pipeline outside a transaction, PostgreSQL 15 ends the session on these.
		return []message{&pgproto3.Query{String: pick(w, "BEGIN; SAVEPOINT a", "SAVEPOINT a", "ROLLBACK TO a", "RELEASE a")}}
	case roll < 3:
		// Also alone in a full pool, since preparing a statement again takes a snapshot, and looks up what it executes.
		return []message{&pgproto3.Query{String: pick(w, "BEGIN ISOLATION LEVEL SERIALIZABLE", "EXECUTE s1", "FETCH 1 FROM held", "EXECUTE s2; DEALLOCATE s1")}}
	case roll < 6:
		return []message{&pgproto3.Query{String: w.sql()}}
	case roll < 8:
		return []message{&pgproto3.Query{String: w.sql() + "; " + w.sql() + "; " + w.sql()}}
	case roll < 9 && w.IntN(2) == 0:
		return append([]message{&pgproto3.Query{String: copyIn}}, w.copyData()...)
	case roll < 9:
		// libpq's way, with a Sync that the COPY ignores. The statement is then closed, since it cannot run without data.
		sync := []message{&pgproto3.Sync{}}
		return slices.Concat(extended(copyIn), sync, w.copyData(), sync, []message{&pgproto3.Close{ObjectType: 'S'}}, sync)
	case roll < 10:
		// The query is skipped if the Parse fails. After an Execute without a Sync, it would confuse PostgreSQL 18.
		return []message{&pgproto3.Parse{Name: w.statementName(), Query: w.sql()}, &pgproto3.Query{String: w.sql()}, &pgproto3.Sync{}}
	}
	for range 1 + w.IntN(3) {
		messages = append(messages, w.extendedMessages()...)
	}
	return append(messages, &pgproto3.Sync{})
}

// script returns rounds. A client sends a whole round before it reads the answers.
func (w scriptWriter) script(length int) [][]message {
	rounds := make([][]message, length)
	for i := range rounds {
		for range pick(w, 1, 1, 1, 2, 4) {
			rounds[i] = append(rounds[i], w.batch()...)
		}
		if w.IntN(2) == 0 {
			// Without this, most of a script would run inside a failed transaction.
			rounds[i] = append(rounds[i], append([]message{&pgproto3.Close{ObjectType: 'S', Name: "end"}, &pgproto3.Parse{Name: "end", Query: "COMMIT"}},
				&pgproto3.Bind{PreparedStatement: "end"}, &pgproto3.Execute{}, &pgproto3.Sync{})...)
		}
	}
	return rounds
}
