//go:build linux

package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"axiomdb/e2e/harness"
)

const notAdmitted, wrongPassword, cancelled = "28000", "28P01", "57014"

func tryLogin(t *testing.T, url string, dial pgconn.DialFunc) error {
	conn, err := login(t.Context(), url, dial)
	if err == nil {
		return conn.Close(t.Context())
	}
	return err
}

func (s *installation) cancelAtOtherGateway(t *testing.T) {
	here, there := s.gateways[0], s.gateways[1]
	for _, gateway := range s.gateways {
		harness.Eventually(t, func() error {
			if peers := gateway.Scrape(t)["axiomdb_gateway_peers"].GetMetric(); len(peers) != 1 || peers[0].GetGauge().GetValue() != 2 {
				return fmt.Errorf("the gateway knows of %v", peers)
			}
			return nil
		})
	}
	for url, other := range map[string]string{
		harness.Via(t, s.sessions.Main.DirectURL, here.DirectAddr):        there.DirectAddr,
		harness.Via(t, s.transactions.Main.DatabaseURL, there.PooledAddr): here.PooledAddr,
	} {
		statement := startSlowInsert(t, url)
		session := statement.conn.PgConn()
		request, err := (&pgproto3.CancelRequest{ProcessID: session.PID(), SecretKey: session.SecretKey()}).Encode(nil)
		check(t, err)
		conn, err := dialerAt(clientIP).Dial("tcp", other)
		check(t, err)
		_, err = conn.Write(request)
		check(t, errors.Join(err, conn.Close()))
		if err := statement.awaitError(t); harness.SQLState(err) != cancelled {
			t.Errorf("the statement ended with %v", err)
		}
		harness.Exec(t, statement.conn, "SELECT")
	}
}

// claiming dials from one address, and names another in a PROXY header.
func claiming(from, claimed string) pgconn.DialFunc {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := dialerAt(from).DialContext(ctx, network, address)
		if err == nil {
			_, err = fmt.Fprintf(conn, "PROXY TCP4 %s %s 40000 5432\r\n", claimed, balancerIP)
		}
		return conn, err
	}
}

func (s *installation) checkAddresses(t *testing.T) {
	main := s.sessions.Main
	for _, url := range []string{main.DirectURL, main.DatabaseURL} {
		if err := tryLogin(t, url, dialerAt(strangerIP).DialContext); harness.SQLState(err) != notAdmitted || !strings.Contains(err.Error(), strangerIP) {
			t.Errorf("through HAProxy a stranger gets %v", err)
		}
		if tryLogin(t, url, claiming(strangerIP, clientIP)) == nil {
			t.Error("a header of the client's own passed HAProxy and counted")
		}
	}
	for _, gateway := range s.gateways {
		url := harness.Via(t, main.DirectURL, gateway.DirectAddr)
		check(t, tryLogin(t, url, claiming(proxyIP, clientIP)))
		if tryLogin(t, url, claiming(strangerIP, clientIP)) == nil {
			t.Error("a header from an untrusted address counted")
		}
	}

	for i, server := range []*harness.Server{s.api, s.controls[0], s.controls[1]} {
		s.renameAsStranger(t, server, fmt.Sprint("Name ", i))
		var events struct{ Data []map[string]any }
		s.api.Call(t, http.MethodGet, "/v1/projects/"+s.sessions.ID+"/audit?event=PROJECT_UPDATED", nil).Expect(t, http.StatusOK).Decode(t, &events)
		if len(events.Data) != i+1 || events.Data[0]["actor_ip"] != strangerIP {
			t.Errorf("after a call of %s the audit trail has %v", server.APIURL, events.Data)
		}
	}
}

// renameAsStranger calls from strangerIP, and claims to forward for clientIP.
func (s *installation) renameAsStranger(t *testing.T, server *harness.Server, name string) {
	body, err := json.Marshal(harness.JSON{"name": name})
	check(t, err)
	request, err := http.NewRequestWithContext(t.Context(), http.MethodPatch, server.APIURL+"/v1/projects/"+s.sessions.ID, strings.NewReader(string(body)))
	check(t, err)
	request.Header = http.Header{"Authorization": {"Bearer " + s.api.Token(t)}, "X-Forwarded-For": {clientIP}}
	response, err := (&http.Transport{DisableKeepAlives: true, DialContext: dialerAt(strangerIP).DialContext, TLSClientConfig: s.ca.client}).RoundTrip(request)
	check(t, err)
	defer response.Body.Close()
	if answer, _ := io.ReadAll(response.Body); response.StatusCode != http.StatusOK {
		t.Fatalf("%s: %s", response.Status, answer)
	}
}

func (s *installation) revoke(t *testing.T) {
	s.revokeRule(t, s.elsewhere)
	branch := s.api.CreateBranch(t, s.sessions, "rotated")
	s.expectRevoked(t, "a password", branch, clientIP, wrongPassword, func() {
		s.api.Call(t, http.MethodPost, "/v1/branches/"+branch.ID+"/credentials/rotate", harness.JSON{"overlap": "0s"}).Expect(t, http.StatusOK)
	})
}

func (s *installation) revokeRule(t *testing.T, project harness.Project) {
	rules := "/v1/projects/" + project.ID + "/network/rules"
	var rule struct{ ID string }
	s.api.Call(t, http.MethodPost, rules, harness.JSON{"cidr": strangerIP}).Expect(t, http.StatusCreated).Decode(t, &rule)
	s.expectRevoked(t, "a rule", project.Main, strangerIP, notAdmitted, func() {
		s.api.Call(t, http.MethodDelete, rules+"/"+rule.ID, nil).Expect(t, http.StatusOK)
	})
}

// expectRevoked looks at open sessions first, because a refused login makes its gateway reload the project.
func (s *installation) expectRevoked(t *testing.T, what string, branch harness.Branch, ip, code string, revoke func()) {
	open := map[string]*pgx.Conn{}
	for _, gateway := range s.gateways {
		url := harness.Via(t, branch.DatabaseURL, gateway.PooledAddr)
		conn, err := login(t.Context(), url, dialerAt(ip).DialContext)
		check(t, err)
		defer conn.Close(t.Context())
		open[url] = conn
	}
	asked := time.Now()
	revoke()
	for _, conn := range open {
		harness.Eventually(t, func() error {
			if conn.Ping(t.Context()) == nil {
				return errors.New("a session goes on")
			}
			return nil
		})
	}
	expectPromptly(t, "from revoking "+what+" to the end of its sessions at both gateways", time.Since(asked))
	for url := range open {
		if err := tryLogin(t, url, dialerAt(ip).DialContext); harness.SQLState(err) != code {
			t.Errorf("a login gets %v", err)
		}
	}
}
