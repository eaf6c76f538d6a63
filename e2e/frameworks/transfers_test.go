package frameworks

import (
	"fmt"
	"strings"
	"testing"

	"axiomdb/e2e/harness"
)

// Each ORM has a program that opens this many connections and as many accounts of 100. Worker n, counted from 1,
// moves n from account n to the next one, round after round, and each time also abandons a transaction.
const (
	connections = 8
	rounds      = 5
)

// inBothPoolModes gives test a project of each mode. In transaction mode the connections outnumber the backends.
// That one is shared, since package drivers has the two modes the other way round.
func inBothPoolModes(t *testing.T, test func(t *testing.T, project harness.Project, poolSize int)) {
	for mode, poolSize := range map[string]int{"session": connections, "transaction": 2} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			layout := map[string]harness.Layout{"session": harness.AllDedicated, "transaction": harness.AllShared}[mode]
			test(t, harness.Shared(t).CreateProject(t, layout.With(harness.JSON{"pool_mode": mode, "pool_size": poolSize})), poolSize)
		})
	}
}

// runTransfers runs such a program, and checks its report and what it left in the table of accounts.
func runTransfers(t *testing.T, a app, poolSize int, table string, command ...string) {
	t.Helper()
	output := a.with(fmt.Sprint("CONNECTIONS=", connections), fmt.Sprint("ROUNDS=", rounds)).run(t, command...)
	report := output[strings.LastIndex(output, "\n")+1:] // Warnings may come before it.
	var opened, backends int
	if _, err := fmt.Sscanf(report, "%d connections on %d backends", &opened, &backends); err != nil {
		t.Fatalf("%v:\n%s", err, output)
	}
	if opened != connections || backends < 1 || backends > poolSize {
		t.Errorf("%s, want %d on at most %d", report, connections, poolSize)
	}
	// Each account gets 1 less than it gives, except the first, which the last one pays.
	want := fmt.Sprint(100+rounds*(connections-1)) + strings.Repeat(fmt.Sprint("\n", 100-rounds), connections-1)
	expectRows(t, a.branch.ReadonlyURL, "SELECT balance FROM "+table+" ORDER BY id", want)
}
