//go:build linux

package cluster

import (
	"net/http"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"axiomdb/e2e/harness"
)

// replicatedURLs lead to Patroni on each path through the gateway.
func (s *installation) replicatedURLs() []string {
	return []string{s.sessions.Main.DirectURL, s.sessions.Main.DatabaseURL, s.transactions.Main.DatabaseURL}
}

// survive holds the installation to its promises while harm makes Patroni promote the standby.
func (s *installation) survive(t *testing.T, harm func(primary *node)) {
	s.patroni.awaitStandby(t)
	affected := startLoad(t, staysConnected, s.replicatedURLs()...)
	bystanders := startLoad(t, staysConnected, s.elsewhere.Main.DatabaseURL)
	idle := connect(t, s.transactions.Main.DatabaseURL)
	harness.Value[int](t, idle, "SELECT count(*) FROM ledger WHERE entry < $1", 0)
	underWay := map[string]*slowInsert{}
	for _, url := range s.replicatedURLs() {
		underWay[url] = startSlowInsert(t, url)
	}

	promoted := s.patroni.failOver(t, func() { harm(s.patroni.primary) })
	expectPromptly(t, "from the promotion to a commit on every URL", affected.awaitCommits(t, promoted))
	for url, statement := range underWay {
		if err := statement.awaitError(t); err == nil || statement.runs(t, url) {
			t.Errorf("a statement that was under way was repeated, or ended with %v", err)
		}
	}
	// Between transactions it had no backend to lose, and its prepared statement moves with it.
	harness.Value[int](t, idle, "SELECT count(*) FROM ledger WHERE entry < $1", 0)
	affected.expectKept(t)
	bystanders.expectUndisturbed(t)

	// The catalog has moved too: API servers, workers and the gateways' notifications must follow.
	s.awaitAPI(t, http.StatusOK)
	branch := s.api.CopyBranch(t, s.sessions, harness.JSON{"slug": "after", "copy": "data"})
	if harness.Value[int](t, connect(t, branch.DatabaseURL), "SELECT count(*) FROM ledger") == 0 {
		t.Error("a copy made on the new primary is empty")
	}
	s.api.Call(t, http.MethodDelete, "/v1/branches/"+branch.ID, nil).Expect(t, http.StatusOK)
	s.revokeRule(t, s.transactions)
}

func (s *installation) killPrimary(t *testing.T) {
	s.survive(t, func(primary *node) { signal(primary.freezePostgres(t), syscall.SIGKILL) })
}

// A machine that hangs closes no connection. When it wakes, it still takes itself for the primary.
func (s *installation) freezePrimary(t *testing.T) {
	var frozen []int
	s.survive(t, func(primary *node) {
		if frozen = primary.freeze(t); !full {
			s.patroni.expireLeader(t)
		}
	})
	writers := startLoad(t, reconnects, s.replicatedURLs()...)
	patroniItself := s.patroni.standby.cmd.Process.Pid
	for _, pid := range frozen {
		if pid != patroniItself {
			signal([]int{pid}, syscall.SIGCONT)
		}
	}
	if harness.Value[bool](t, s.patroni.connect(t, s.patroni.standby), "SELECT pg_is_in_recovery()") {
		t.Fatal("the old primary knows that it was replaced")
	}
	writers.awaitCommits(t, time.Now().Add(time.Second)) // By then each gateway has heard from both.
	signal(frozen, syscall.SIGCONT)
	s.patroni.awaitRole(t, s.patroni.standby, "replica")
	writers.expectUndisturbed(t)
}

// Patroni 3.1 and later do not present the REST API's own certificate as a client's. Debian's 3.0.2
// does, so patronictl is denied it here. The nodes call each other through the same code.
func (s *installation) reloadPatroni(t *testing.T) {
	node := s.patroni.primary
	for hidden, want := range map[string]string{
		`^PATRONI_RESTAPI_(CERT|KEY)FILE=`:       "Reload request received",
		`^PATRONI_(RESTAPI|CTL)_(CERT|KEY)FILE=`: "403",
	} {
		ctl := node.prepare("patronictl", "-c", node.path("patroni.yml"), "reload", "--force", "axiomdb", node.name)
		ctl.Env = slices.DeleteFunc(ctl.Env, regexp.MustCompile(hidden).MatchString)
		if output, err := ctl.CombinedOutput(); !strings.Contains(string(output), want) {
			t.Errorf("without %s patronictl gives %v, want %q:\n%s", hidden, err, want, output)
		}
	}
}

func (s *installation) switchOver(t *testing.T) {
	s.survive(t, func(primary *node) {
		asked := make(chan error, 1)
		body := `{"leader": "` + primary.name + `", "candidate": "` + s.patroni.standby.name + `"}`
		go func() { asked <- s.patroni.request(http.MethodPost, "https://"+primary.api+"/switchover", body) }()
		t.Cleanup(func() { check(t, <-asked) }) // Patroni answers well after the promotion.
	})
}

func (s *installation) killMachine(t *testing.T) {
	s.survive(t, func(primary *node) { primary.kill(t) })
	s.patroni.standby.start(t)
	s.patroni.awaitStandby(t)
}

func (s *installation) stopCatalog(t *testing.T) {
	urls := []string{s.elsewhere.Main.DirectURL, s.elsewhere.Main.DatabaseURL}
	writers := append(startLoad(t, staysConnected, urls...), startLoad(t, reconnects, urls...)...)
	s.patroni.standby.kill(t)
	s.patroni.primary.stop(t)

	s.awaitAPI(t, http.StatusServiceUnavailable)
	// Longer than HAProxy needs to give up a gateway that is not ready, and in the full form than a gateway's heartbeat lasts.
	outage := 3 * time.Second
	if full {
		outage = 70 * time.Second
	}
	writers.awaitCommits(t, time.Now().Add(outage))
	s.awaitAPI(t, http.StatusServiceUnavailable)
	for _, gateway := range s.gateways {
		harness.Exec(t, connect(t, harness.Via(t, s.elsewhere.Main.ReadonlyURL, gateway.PooledAddr)), "SELECT FROM ledger LIMIT 1")
	}
	if err := tryLogin(t, s.sessions.Main.DirectURL, dialerAt(clientIP).DialContext); harness.SQLState(err) != "57P03" {
		t.Errorf("a login to the stopped cluster gets %v", err)
	}

	s.patroni.primary.start(t)
	s.awaitAPI(t, http.StatusOK)
	writers.expectUndisturbed(t)
	startLoad(t, staysConnected, s.replicatedURLs()...).expectKept(t)
}
