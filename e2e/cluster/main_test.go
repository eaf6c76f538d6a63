//go:build linux

// Package cluster breaks an installation of several machines, each of which is a loopback address.
// HAProxy, Patroni and etcd run on the files in deploy/.
//
// `make test-cluster` runs the full form. `make test` runs a short one, which allows 30 s, leaves out
// the switchover and the dead machine, and does not wait for the lease of a frozen primary.
package cluster

import (
	"os"
	"testing"
	"time"

	"axiomdb/e2e/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// full adds the failures that take long, and the true time limits, which a busy machine would miss.
var full = os.Getenv("AXIOMDB_CLUSTER_TEST") == "full"

// The steps share one installation, and each leaves it whole.
func TestInstallation(t *testing.T) {
	site := startInstallation(t)
	for _, step := range []struct {
		name string
		run  func(*installation, *testing.T)
		slow bool
	}{
		{name: "a cancel at the other gateway", run: (*installation).cancelAtOtherGateway},
		{name: "true client addresses", run: (*installation).checkAddresses},
		{name: "patronictl's certificate", run: (*installation).reloadPatroni},
		{name: "revocation", run: (*installation).revoke},
		{name: "a replaced gateway", run: (*installation).replaceGateway},
		{name: "a killed gateway", run: (*installation).killGateway},
		{name: "a killed API server", run: (*installation).killControl},
		{name: "a killed worker", run: (*installation).killWorker},
		{name: "a restored catalog", run: (*installation).restoreCatalog},
		{name: "a killed primary", run: (*installation).killPrimary},
		{name: "a hung primary", run: (*installation).freezePrimary},
		{name: "a switchover", run: (*installation).switchOver, slow: true},
		{name: "a dead machine", run: (*installation).killMachine, slow: true},
		{name: "a stopped catalog", run: (*installation).stopCatalog},
	} {
		if (full || !step.slow) && !t.Run(step.name, func(t *testing.T) { step.run(site, t) }) {
			return
		}
	}
}

func expectPromptly(t *testing.T, what string, took time.Duration) {
	t.Helper()
	limit := 30 * time.Second // Still less than the minute after which a gateway reloads all routes anyway.
	if full {
		limit = 2 * time.Second
	}
	if t.Logf("%s: %s", what, took.Round(time.Millisecond)); took > limit {
		t.Errorf("that is more than %s", limit)
	}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
