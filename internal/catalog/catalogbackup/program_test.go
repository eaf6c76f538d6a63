package catalogbackup

import (
	"slices"
	"testing"

	"github.com/jackc/pgx/v5"
)

// pgx has logged in before pg_dump starts, so no server could show that pg_dump verifies less.
func TestProgramsGetTheHostsAndTheTLSModeOfTheURL(t *testing.T) {
	for query, want := range map[string]string{
		"sslmode=verify-full": "PGSSLMODE=verify-full",
		"sslrootcert=system":  "PGSSLMODE=verify-full",
		"sslmode=require":     "PGSSLMODE=require",
		"sslmode=prefer":      "PGHOST=one,::1",
		"pool_max_conns=3":    "PGPORT=5432,5433",
	} {
		config, err := pgx.ParseConfig("postgresql://admin:secret@one:5432,[::1]:5433/axiomdb?" + query)
		if err != nil {
			t.Fatal(err)
		}
		if env, err := environment(config); err != nil || !slices.Contains(env, want) {
			t.Errorf("%s gives %q without %s: %v", query, env, want, err)
		}
	}
}
