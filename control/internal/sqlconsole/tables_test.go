package sqlconsole

import (
	"slices"
	"testing"
)

func (b branch) tables(t *testing.T) map[string]Table {
	t.Helper()
	tables := make(map[string]Table)
	for after, more := (TableName{}), true; more; {
		var page []Table
		var err error
		if page, more, err = Tables(t.Context(), b.Login(b.ReadOnly), after, 2); err != nil {
			t.Fatal(err)
		}
		for _, table := range page {
			if _, seen := tables[table.Name]; seen || len(page) > 2 {
				t.Fatalf("%s is on a wrong page", table.Name)
			}
			tables[table.Name], after = table, table.TableName
		}
	}
	return tables
}

const shop = `
	CREATE SCHEMA "Bill;ing";
	CREATE TABLE users (id int GENERATED ALWAYS AS IDENTITY, gone int, region text DEFAULT 'eu', email varchar(80) UNIQUE,
		twice int GENERATED ALWAYS AS (id * 2) STORED, PRIMARY KEY (region, id));
	ALTER TABLE users DROP gone;
	COMMENT ON COLUMN users.email IS 'Where we write';
	CREATE TABLE "Bill;ing".events (who int, region text, FOREIGN KEY (region, who) REFERENCES users) PARTITION BY RANGE (who);
	CREATE TABLE events_rest PARTITION OF "Bill;ing".events DEFAULT;
	CREATE VIEW emails AS SELECT email FROM users;
	INSERT INTO users (email) SELECT generate_series(1, 300);
	INSERT INTO "Bill;ing".events SELECT id, region FROM users;
	CREATE TEMP TABLE hidden ();`

func TestTablesHaveColumnsKeysSizesAndEstimates(t *testing.T) {
	b := newBranch(t)
	b.Migrate(t, shop).Close(t.Context())
	b.Await(t, "SELECT count(*) FROM pg_stat_user_tables WHERE relname = 'events_rest' AND n_live_tup > 0")
	b.Migrate(t, "CREATE TEMP TABLE hidden (); ANALYZE users")
	tables := b.tables(t)
	users, events := tables["users"], tables["events"]
	wantJSON(t, len(tables), "5")
	wantJSON(t, users.Columns, `[`+
		`{"name":"id","type":"integer","nullable":false,"default":null,"identity":true,"generated":false,"comment":null},`+
		`{"name":"region","type":"text","nullable":false,"default":"'eu'::text","identity":false,"generated":false,"comment":null},`+
		`{"name":"email","type":"character varying(80)","nullable":true,"default":null,"identity":false,"generated":false,"comment":"Where we write"},`+
		`{"name":"twice","type":"integer","nullable":true,"default":null,"identity":false,"generated":true,"comment":null}]`)
	wantJSON(t, []any{users.PrimaryKey, users.UniqueKeys, users.ForeignKeys}, `[["region","id"],[{"name":"users_email_key","columns":["email"]}],[]]`)
	wantJSON(t, events.ForeignKeys, `[{"name":"events_region_who_fkey","columns":["region","who"],`+
		`"references":{"schema":"public","name":"users"},"referenced_columns":["region","id"]}]`)
	wantJSON(t, []any{events.Kind, tables["events_rest"].PartitionOf, users.RowEstimate, events.RowEstimate, tables["emails"].RowEstimate},
		`["partitioned_table",{"schema":"Bill;ing","name":"events"},300,300,null]`)
	if events.SizeBytes < 8192 || users.SizeBytes < 3*8192 || users.SizeEstimated {
		t.Errorf("sizes: %d and %d, estimated %v", events.SizeBytes, users.SizeBytes, users.SizeEstimated)
	}
}

func TestTablesAreListedDuringAMigration(t *testing.T) {
	b := newBranch(t)
	b.Migrate(t, shop+"ANALYZE users")
	b.Migrate(t, "BEGIN; ALTER TABLE users ADD late int")
	tables := b.tables(t)
	if users := tables["users"]; len(users.Columns) != 4 || !users.SizeEstimated || users.SizeBytes == 0 || tables["t"].SizeEstimated {
		t.Errorf("got %s", toJSON(t, tables))
	}
}

func TestExtensions(t *testing.T) {
	b := newBranch(t)
	b.Migrate(t, "CREATE SCHEMA tools; CREATE EXTENSION citext SCHEMA tools VERSION '1.5'")
	extensions, err := Extensions(t.Context(), b.Login(b.ReadOnly))
	if err != nil {
		t.Fatal(err)
	}
	var got []any
	for _, x := range extensions {
		if slices.Contains([]string{"citext", "dblink", "hstore"}, x.Name) {
			got = append(got, []any{x.Name, x.Installed, x.Version, x.Schema, x.Trusted})
		}
	}
	wantJSON(t, got, `[["citext",true,"1.5","tools",true],["dblink",false,null,null,false],["hstore",false,null,null,true]]`)
}
