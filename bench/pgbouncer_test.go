package main

import "testing"

func TestPreparedStatementsNeedPgBouncer121(t *testing.T) {
	for version, want := range map[string]bool{
		"PgBouncer 1.9.0": false, "PgBouncer 1.20.1": false, "PgBouncer 1.21.0": true, "PgBouncer 2.0.0": true,
	} {
		if got, err := tracksStatements(version); got != want || err != nil {
			t.Errorf("%s: got %v, %v", version, got, err)
		}
	}
	if _, err := tracksStatements("odyssey 1.5"); err == nil {
		t.Error("another program was accepted")
	}
}
