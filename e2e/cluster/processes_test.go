//go:build linux

package cluster

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"axiomdb/e2e/harness"
)

func (s *installation) replaceGateway(t *testing.T) {
	// HAProxy would hide a refused connection by trying the other gateway, so some clients go around it.
	gateway, main := s.gateways[0], s.transactions.Main
	direct, pooled := harness.Via(t, main.DirectURL, gateway.DirectAddr), harness.Via(t, main.DatabaseURL, gateway.PooledAddr)
	writers := startLoad(t, reconnects, direct, pooled, main.DatabaseURL)
	open, name := connect(t, pooled), rand.Text()
	harness.Exec(t, open, "BEGIN; INSERT INTO ledger VALUES ('"+name+"', 1)")

	old := gateway.PID()
	if gateway.Replace(t); gateway.PID() == old {
		t.Fatal("the same process serves")
	}
	writers.awaitCommits(t, time.Now())
	harness.Exec(t, open, "COMMIT")
	check(t, open.Close(t.Context()))
	writers.expectUndisturbed(t)
	if harness.Value[int](t, connect(t, pooled), "SELECT count(*) FROM ledger WHERE writer = $1", name) != 1 {
		t.Error("the transaction that was open is lost")
	}
}

func (s *installation) killGateway(t *testing.T) {
	survivor, victim := s.gateways[0], s.gateways[1]
	branch := s.api.CreateBranch(t, s.sessions, "clients")
	var clients []*pgx.Conn
	for range 10 {
		clients = append(clients, connect(t, branch.DirectURL))
	}
	doomed := clientsOf(t, victim, branch)
	if doomed == 0 || doomed == len(clients) {
		t.Fatalf("HAProxy sent %d of %d clients to one gateway", doomed, len(clients))
	}
	bystanders := startLoad(t, staysConnected, harness.Via(t, s.transactions.Main.DatabaseURL, survivor.PooledAddr))
	anywhere := startLoad(t, staysConnected, s.replicatedURLs()...)

	victim.Kill(t)
	newcomers := startLoad(t, reconnects, s.sessions.Main.DirectURL, s.transactions.Main.DatabaseURL)
	lost := 0
	for _, conn := range clients {
		if conn.Ping(t.Context()) != nil {
			lost++
		}
	}
	if lost != doomed {
		t.Errorf("%d clients lost their connections, and the gateway had %d", lost, doomed)
	}
	anywhere.expectKept(t)
	newcomers.expectUndisturbed(t)
	bystanders.expectUndisturbed(t)
	victim.Start(t)
	s.awaitBalancing(t)
}

func (s *installation) killControl(t *testing.T) {
	s.controls[0].Kill(t)
	for i := range 4 {
		s.api.Call(t, http.MethodPatch, "/v1/projects/"+s.sessions.ID, harness.JSON{"name": fmt.Sprint("Shop ", i)}).Expect(t, http.StatusOK)
	}
	s.controls[0].Start(t)
}

func (s *installation) killWorker(t *testing.T) {
	victim, other := s.workers[0], s.workers[1]
	writers := startLoad(t, staysConnected, s.transactions.Main.DatabaseURL)
	source := connect(t, s.sessions.Main.DirectURL)
	harness.Exec(t, source, "CREATE TABLE orders AS SELECT generate_series(1, 10000) AS id")
	harness.Exec(t, source, "BEGIN; LOCK orders") // It holds the copy up.

	other.Stop(t) // So that the job is the victim's.
	job := s.api.StartJob(t, http.MethodPost, "/v1/projects/"+s.sessions.ID+"/branches", harness.JSON{"slug": "copy", "copy": "data"})
	s.api.AwaitStep(t, job, "dump")
	other.Start(t)
	victim.Kill(t)
	harness.Exec(t, source, "ROLLBACK")
	s.api.AwaitJob(t, job, "succeeded")

	var found struct{ Data []struct{ ID string } }
	s.api.Call(t, http.MethodGet, "/v1/projects/"+s.sessions.ID+"/branches?slug=copy", nil).Expect(t, http.StatusOK).Decode(t, &found)
	var copied harness.Branch
	s.api.Call(t, http.MethodGet, "/v1/branches/"+found.Data[0].ID+"/credentials", nil).Expect(t, http.StatusOK).Decode(t, &copied)
	if rows := harness.Value[int](t, connect(t, copied.DatabaseURL), "SELECT count(*) FROM orders"); rows != 10000 {
		t.Errorf("the copy has %d rows", rows)
	}
	writers.expectUndisturbed(t)
	victim.Start(t)
}
