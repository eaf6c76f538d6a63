package walsender

import (
	"strings"
	"testing"
)

// queries gives a part of the refusal of each, or "" for those that pass.
func queries() map[string]string {
	return map[string]string{
		"":                          "",
		"SELECT 'BASE_BACKUP'":      "",
		"IDENTIFY_SYSTEM":           "",
		"SHOW data_directory_mode;": "",
		`CREATE_REPLICATION_SLOT "pg_1_sync_2_3" LOGICAL pgoutput (SNAPSHOT 'use')`: "",
		`CREATE_REPLICATION_SLOT physical TEMPORARY LOGICAL "wal2json"`:             "",
		`START_REPLICATION SLOT"s"LOGICAL 0/0 (proto_version '1')`:                  "",
		`ALTER_REPLICATION_SLOT s (FAILOVER true)`:                                  "",
		`READ_REPLICATION_SLOT s;`:                                                  "",
		`DROP_REPLICATION_SLOT "axiomdb" WAIT`:                                      "",

		"\n BASE_BACKUP;":                                        "BASE_BACKUP is not offered",
		"SOME_LATER_COMMAND":                                     "is not offered",
		"BASE\xa1\xb2BACKUP":                                     "ASCII",
		"START_REPLICATION":                                      "physical",
		"START_REPLICATION PHYSICAL 0/0":                         "physical",
		"START_REPLICATION SLOT s 0/0":                           "physical",
		"START_REPLICATION SLOT logical 0/0":                     "physical",
		`START_REPLICATION SLOT "s LOGICAL " 0/0`:                "physical",
		`CREATE_REPLICATION_SLOT "LOGICAL" TEMPORARY PHYSICAL`:   "physical",
		`CREATE_REPLICATION_SLOT s LOGICAL "../lib"`:             "plugin",
		`CREATE_REPLICATION_SLOT s LOGICAL "a""/../lib"`:         "plugin",
		`CREATE_REPLICATION_SLOT AXIOMDB_X LOGICAL pgoutput`:     "platform",
		`START_REPLICATION SLOT "axiomdb_history" LOGICAL 0/0`:   "platform",
		`DROP_REPLICATION_SLOT"axiomdb_history"`:                 "platform",
		`ALTER_REPLICATION_SLOT axiomdb_history (FAILOVER true)`: "platform",
		`READ_REPLICATION_SLOT axiomdb_history`:                  "platform",
		"DROP_REPLICATION_SLOT ax\xddomdb_history":               "lower-case", // A Turkish server folds that to i.
		"DROP_REPLICATION_SLOT":                                  "lower-case",
	}
}

func TestOnlySQLAndLogicalCommandsPass(t *testing.T) {
	for query, want := range queries() {
		err := Check([]byte(query + "\x00"))
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", query, err, want)
		}
	}
}

func FuzzStartOfARefusedQueryNeverPasses(f *testing.F) {
	for query := range queries() {
		f.Add(query)
	}
	f.Fuzz(func(t *testing.T, query string) {
		if Check([]byte(query+"\x00")) == nil {
			return
		}
		for size := range len(query) + 1 {
			if Check([]byte(query[:size])) == nil {
				t.Fatalf("%q passes, though it may go on as %q", query[:size], query)
			}
		}
	})
}
