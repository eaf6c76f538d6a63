package proxy_test

import (
	"slices"
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"
)

// The gateway keeps one record for a statement that a batch repeats.
func TestBatchesThatRepeatAStatementGetPostgresOwnAnswers(t *testing.T) {
	f := startTransactions(t, 1)
	sync := []message{&pgproto3.Sync{}}
	read := extended("SELECT * FROM t")
	runAgain := []message{&pgproto3.Bind{}, &pgproto3.Execute{}, &pgproto3.Sync{}}
	describe := []message{&pgproto3.Describe{ObjectType: 'S'}}
	script := [][]message{
		{&pgproto3.Query{String: "DROP TABLE IF EXISTS t; CREATE TABLE t AS SELECT 1 AS a"}},
		slices.Concat(read, read, read, sync), runAgain,
		slices.Concat(read, describe, extended("ALTER TABLE t ADD b int"), read, read, sync), runAgain,
		slices.Concat(read, describe, read, sync, read, read, describe, sync), runAgain,
		slices.Concat(read, []message{&pgproto3.Close{ObjectType: 'S'}}, read, sync), runAgain,
		slices.Concat(read, sync, []message{&pgproto3.Query{String: "SELECT 2"}}, read, sync), runAgain,
		slices.Concat(extended("DROP TABLE t"), extended("DROP TABLE t"), read, sync), runAgain,
		// The second Parse fails, which leaves no unnamed statement.
		slices.Concat(read[:1], []message{&pgproto3.Parse{Name: "d", Query: "DROP TABLE t"}, &pgproto3.Bind{PreparedStatement: "d"}, &pgproto3.Execute{}}, read, read, sync),
		runAgain,
		slices.Concat(read, read, sync), runAgain,
	}
	trace := record(f.hijack(f.connect(direct, "client_min_messages=warning")), script)
	if trace == nil {
		t.Fatal("PostgreSQL ended the session")
	}

	client, other := f.hijack(f.connect(pooled, "client_min_messages=warning")), f.connect(pooled, "client_min_messages=warning")
	for i, round := range script {
		if got := record(client, [][]message{round}); len(got) != 1 || !slices.Equal(got[0], trace[i]) {
			t.Fatalf("round %d:\n got %q\nwant %q", i, got, trace[i])
		}
		// It replaces the backend's unnamed statement, so the next batch depends on the record.
		if result := other.ExecParams(f.ctx(), "SELECT 'other'", nil, nil, nil, nil).Read(); result.Err != nil {
			t.Fatal(result.Err)
		}
	}
}
