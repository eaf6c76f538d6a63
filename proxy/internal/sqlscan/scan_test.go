package sqlscan

import (
	"reflect"
	"strings"
	"testing"
)

func TestFlags(t *testing.T) {
	const unknown = Suspect | Sequences
	const template = Unknown | UnknownSetting
	for sql, want := range map[string]Flags{
		"SELECT abalance FROM pgbench_accounts WHERE aid = $1;":       0,
		"select count(*), temp from t where a in (1, 2)":              0,
		"(SELECT 1) UNION (SELECT 2); BEGIN; COMMIT":                  Begins,
		"SELECT 'SET a = 1; LISTEN x', $a$; SET $a$, \"set\" -- ;SET": 0,
		"/* /* ; */ LISTEN x; */ SELECT E'\\'; LISTEN x'":             0,
		"UPDATE t SET a = 1":                        Sequences,
		"INSERT INTO t VALUES (1)":                  Sequences | Draws,
		`SELECT app."Create Order" (1)`:             Sequences,
		"SET LOCAL app.x = 1":                       LocalSettings,
		"SET TRANSACTION READ ONLY":                 LocalSettings,
		"SELECT set_config('app.x', f(1, 2), TRUE)": LocalSettings | Sequences,
		"SELECT 1;sEt work_mem = 1":                 Suspect,
		"SET SESSION application_name TO DEFAULT":   Suspect | Resets,
		"RESET ALL": Suspect | Resets,
		"SELECT pg_catalog.PG_ADVISORY_LOCK /**/ (1)":         Suspect,
		"SELECT 1 INTO TEMP t":                                unknown,
		"WITH x AS (SELECT 1) SELECT * INTO pg_temp.t FROM x": unknown,
		"UPDATE pg_settings SET setting = '1'":                unknown,
		"LISTEN news":                                         unknown,
		"SOMETHING NEW":                                       unknown,
		`SELECT '\''; LISTEN x; --'`:                          unknown, // if backslashes escape
		"SELECT set_config(name, value, false) FROM t":        Suspect | UnknownSetting,
		`SET "app"."ü" = 1`:                                   Suspect | UnknownSetting,
		"SELECT setseed(0.5)":                                 Unmovable,
		"SET seed = 0.5":                                      Suspect | Unmovable,
		"SELECT lastval()":                                    ReadsSequences,
		"SELECT set_config(CAST($1 AS text), $2, $3), set_config(('a.b')::character varying, $4, $5)": SetsCustom,
		"SELECT set_config('a.' || $1, $2, true)":                                                     LocalSettings | UnknownLocal,
		"SHOW app.x; SHOW work_mem":                                                                   UnknownRead,
		"SELECT current_setting('work_mem')":                                                          0,
		"SELECT current_setting('app' || '.x')":                                                       UnknownRead,
		"SELECT current_setting('a.b'::text)::int":                                                    ReadsCustom,
		"DO $$BEGIN EXECUTE 'UPDATE ' || t || ' SET ' || c || ' = 1'; END$$":                          Unknown,
		"SET app.x = 1":                                                           SetsCustom,
		"DO $$BEGIN RAISE 'SET app.%', a; END$$":                                  unknown,
		"DO $$BEGIN EXECUTE 'SET ROLE ' || a; END$$":                              Unknown,
		"DO $$BEGIN UPDATE games SET seed = 1; END$$":                             unknown,
		"DO $$BEGIN EXECUTE format('SET %s = %L', a, b); END$$":                   template,
		"DO $$BEGIN EXECUTE format('SET app.%I = 1', a); END$$":                   template,
		"DO $$BEGIN EXECUTE 'SET app.x_' || a; END$$":                             template,
		"DO $$BEGIN EXECUTE 'SELECT set_config($1, $2, false)' USING a, b; END$$": template,
		"PREPARE p AS SELECT set_config($1, $2, false)":                           Suspect | UnknownSetting,
		"LOAD 'x'": Unmovable,
	} {
		if got := Scan([]byte(sql)).Flags; got != want {
			t.Errorf("%s: got %014b, want %014b", sql, got, want)
		}
	}
}

func TestNamesAreFound(t *testing.T) {
	for sql, want := range map[string]Effects{
		`SET App . "Tenant" = 1; SET SESSION local.b TO 2`:         {CustomSettings: []string{"app.tenant", "local.b"}},
		"SELECT set_config('a.b'::text, 'v', false)":               {CustomSettings: []string{"a.b"}},
		"SELECT set_config($2::VARCHAR, $1, $3)":                   {SettingParameters: []int{1}},
		"DO $$BEGIN SET a.b = 1; EXECUTE 'SET a.c = ''x'''; END$$": {CustomSettings: []string{"a.b", "a.c"}},
		`PREPARE P AS SELECT 1; EXPLAIN EXECUTE "a""B"; DEALLOCATE PREPARE q; DEALLOCATE prepare; DEALLOCATE ALL`: {
			References: []Reference{{Prepare, "p"}, {Execute, `a"B`}, {Deallocate, "q"}, {Deallocate, "prepare"}},
		},
		"CREATE TRIGGER x AFTER INSERT ON t EXECUTE FUNCTION f()": {},
	} {
		got := Scan([]byte(sql))
		if got.Flags, got.Shape = 0, 0; !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v", sql, got)
		}
	}
}

func TestOpeningEndsAtTheFirstStatementThatMayRead(t *testing.T) {
	for _, sql := range []string{
		"BEGIN ISOLATION LEVEL SERIALIZABLE;|SELECT 1",
		"start transaction; SET LOCAL a.b = 'x;'; SELECT pg_catalog.set_config('a.c', $1::text, true) AS done; |",
		"|SELECT set_config('a.b', current_setting('a.b'), true)",
		"|SELECT set_config('a.b', name, true) FROM t",
		"SET a.b = 1;|COMMIT",
	} {
		if size, hasParameters := Opening([]byte(strings.Replace(sql, "|", "", 1))); size != strings.Index(sql, "|") || hasParameters != strings.Contains(sql, "$1") {
			t.Errorf("%s: it ends elsewhere", sql)
		}
	}
}

func TestHazardsReachOnlyTheStatementsThatCanRunThem(t *testing.T) {
	hazards := NewHazards([]Definition{
		{Name: "touch", Code: "BEGIN NEW.updated_at = now(); RAISE NOTICE 'SET x'; UPDATE log SET n = 1; END"},
		{Name: "notes", OnWrite: true, Code: "touch"},
		{Name: "Audit", Code: "BEGIN SET app.who = 1; PERFORM audit(); END"},
		{Name: "orders", OnWrite: true, Code: `"Audit"`},
		{Name: "count_orders", Code: "SELECT 1 FROM orders"},
		{Name: "add_order", Code: "INSERT INTO orders DEFAULT VALUES"},
	}, nil, nil)
	for sql, want := range map[string]bool{
		"UPDATE notes SET n = 1": false, "SELECT * FROM orders": false, "SELECT count_orders()": false, "SELECT 'add_order()'": false,
		"DELETE FROM ORDERS": true, "SELECT add_order()": true, "WITH x AS (UPDATE orders SET n = 1) SELECT 1": true, "DO 'BEGIN PERFORM add_order(); END'": true,
	} {
		if got := hazards.Scan([]byte(sql)); (got.CustomSettings != nil) != want || !want && got.Flags&Suspect != 0 {
			t.Errorf("%s: got %+v", sql, got)
		}
	}
	sql := []byte("INSERT INTO notes SELECT * FROM orders_of_today")
	if allocations := testing.AllocsPerRun(100, func() { hazards.Scan(sql) }); allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func TestOnlyACallOfAFunctionThatIsNotKnownIsSuspect(t *testing.T) {
	hazards := NewHazards(nil, NewFunctions([]byte(`"Known" unnest values conflict as`)), nil)
	for sql, want := range map[string]bool{
		"SELECT app.fresh(a) AS b": true, "INSERT INTO t (a) VALUES (fresh())": true, "SELECT * FROM fresh(a) AS t": true,
		`SELECT "Known"(1)::varchar(3) FROM unnest($1) t(a), unnest($2) AS u(b)`: false,
		"INSERT INTO app.t (a) VALUES (1) ON CONFLICT (a) DO NOTHING":            false,
		"WITH x(a) AS (TABLE t), y(a, b) AS MATERIALIZED (TABLE u) TABLE y":      false,
		"SELECT a FROM unnest($1) WITH ORDINALITY t(a, n)":                       false,
		"COPY app.t (a) FROM STDIN":                                              false,
	} {
		if got := hazards.Scan([]byte(sql)).Flags&Suspect != 0; got != want {
			t.Errorf("%s: suspect is %v", sql, got)
		}
	}
}

func TestDynamicSQLIsOpaqueUnlessItsBeginningShows(t *testing.T) {
	hazards := NewHazards([]Definition{
		{Name: "run", Code: "BEGIN EXECUTE command; END"},
		{Name: "run_stored", Code: "BEGIN PERFORM run(command) FROM commands; RAISE NOTICE 'done'; END"},
		{Name: "tidy", Code: "BEGIN PERFORM run('DELETE FROM log'); END"},
		{Name: "audit", Code: "BEGIN EXECUTE format('INSERT INTO %I VALUES ($1)', name); END"},
		{Name: "notes", OnWrite: true, Code: "audit"},
		{Name: "stored_rows", Code: "BEGIN RETURN QUERY EXECUTE command; END"},
		{Name: "stored_loop", Code: "BEGIN FOR r IN EXECUTE command LOOP END LOOP; END"},
		{Name: "stored_cursor", Code: "BEGIN OPEN c FOR EXECUTE command; END"},
		{Name: "check_rights", Code: "BEGIN IF NEW.execute THEN NEW.read := true; END IF; RETURN NEW; END"},
		{Name: "set_up", Code: "BEGIN GRANT EXECUTE ON FUNCTION f TO r; CREATE TRIGGER x AFTER INSERT ON t EXECUTE FUNCTION g(); END"},
	}, nil, nil)
	for sql, want := range map[string]bool{
		"SELECT run(command) FROM commands": true, "SELECT run_stored()": true, "SELECT run('(SELECT 1)')": false, "SELECT tidy(), audit()": false,
		"SELECT stored_rows()": true, "SELECT stored_loop()": true, "SELECT stored_cursor()": true, "SELECT check_rights()": false, "SELECT set_up()": false,
		"INSERT INTO notes VALUES ('a morning run')": false,
	} {
		if got := hazards.Scan([]byte(sql)).Flags&Opaque != 0; got != want {
			t.Errorf("%s: opaque is %v", sql, got)
		}
	}
}

func TestOrdinaryQueriesAllocateNothing(t *testing.T) {
	sql := []byte("INSERT INTO t (a, b) SELECT f(a), 'text' FROM u WHERE c = $1 -- note")
	if allocations := testing.AllocsPerRun(100, func() { Scan(sql) }); allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func TestSearchFindsTheWordAcrossChunks(t *testing.T) {
	var search Search
	if search.Feed([]byte("sset_SET_con")) || !search.Feed([]byte("Fig(")) {
		t.Error("it was found in the wrong chunk")
	}
}

func FuzzScan(f *testing.F) {
	f.Add("SET a.b = 1; DO $x$ SELECT set_config('c.d', E'\\'', false) $x$ /* /* */")
	f.Fuzz(func(t *testing.T, sql string) {
		// These names go into the gateway's own SQL.
		for _, name := range Scan([]byte(sql)).CustomSettings {
			if strings.Trim(name, "abcdefghijklmnopqrstuvwxyz0123456789_.$") != "" {
				t.Fatalf("the name %q needs quoting", name)
			}
		}
		if Scan([]byte("LISTEN x;"+sql)).Flags&Suspect == 0 {
			t.Fatal("later text hid an earlier statement")
		}
	})
}
