package programs

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"axiomdb/e2e/harness"
)

type connectionPage struct {
	Data []struct {
		ID, Address, State string
		Name               string `json:"application_name"`
	}
	Pagination struct{ Cursor string }
}

func listConnections(t *testing.T, control *harness.Server, project harness.Project, query string) (page connectionPage) {
	t.Helper()
	control.Call(t, http.MethodGet, "/v1/branches/"+project.Main.ID+"/connections"+query, nil).Expect(t, http.StatusOK).Decode(t, &page)
	return page
}

func gauge(t *testing.T, gateway *harness.Server, name string) int {
	t.Helper()
	return int(gateway.Scrape(t)["axiomdb_gateway_"+name].GetMetric()[0].GetGauge().GetValue())
}

func awaitValue[T comparable](t *testing.T, what string, want T, read func() T) {
	t.Helper()
	harness.Eventually(t, func() error {
		if got := read(); got != want {
			return fmt.Errorf("%s: got %v, want %v", what, got, want)
		}
		return nil
	})
}

// connectWith lets dial choose each socket, those of cancel requests too.
func connectWith(t *testing.T, url string, dial func(addr string) (net.Conn, error)) (*pgx.Conn, error) {
	t.Helper()
	config, err := pgx.ParseConfig(url)
	if err != nil {
		t.Fatal(err)
	}
	config.DialFunc = func(_ context.Context, _, addr string) (net.Conn, error) { return dial(addr) }
	conn, err := pgx.ConnectConfig(t.Context(), config)
	if err == nil {
		t.Cleanup(func() { _ = conn.Close(context.Background()) })
	}
	return conn, err
}

func TestTwoGatewaysActAsOne(t *testing.T) {
	t.Parallel()
	site := harness.StartSite(t)
	first, second := site.Gateway(t), site.Gateway(t)
	site.Env["AXIOMDB_SAMPLE_INTERVAL"] = "1s"
	control, _, project := startWith(t, site, first)
	whole := gauge(t, first, "budget_backends")
	second.Start(t)

	// The first client's cancel requests go to the other gateway, as a balancer may have it.
	next := first.PooledAddr
	a, err := connectWith(t, harness.WithParams(t, harness.Via(t, project.Main.DatabaseURL, next), "application_name=a"),
		func(string) (net.Conn, error) { return net.Dial("tcp", next) })
	if err != nil {
		t.Fatal(err)
	}
	next = second.PooledAddr
	b := harness.Connect(t, harness.WithParams(t, harness.Via(t, project.Main.DirectURL, second.DirectAddr), "application_name=b"))
	harness.Connect(t, harness.WithParams(t, project.Main.DirectURL, "application_name=c"))

	for _, gateway := range []*harness.Server{first, second} {
		awaitValue(t, "a gateway's share", whole/2, func() int { return gauge(t, gateway, "budget_backends") })
	}
	type counts struct {
		Active int `json:"active_connections"`
		Total  int `json:"total_connections"`
	}
	awaitValue(t, "the branch's connections", counts{Active: 3, Total: 4}, func() counts {
		var sample struct{ Metrics counts }
		control.Call(t, http.MethodGet, "/v1/branches/"+project.Main.ID+"/metrics", nil).Expect(t, http.StatusOK).Decode(t, &sample)
		return sample.Metrics
	})

	page := listConnections(t, control, project, "?limit=2")
	var names []string
	for _, client := range append(page.Data, listConnections(t, control, project, "?cursor="+page.Pagination.Cursor).Data...) {
		names = append(names, client.Name)
	}
	if !slices.Equal(names, []string{"a", "b", "c"}) {
		t.Fatalf("the pages list %v", names)
	}

	sleep := a.PgConn().Exec(t.Context(), "SELECT pg_sleep(60)")
	awaitValue(t, "sleeping backends", 1, func() int {
		return harness.Value[int](t, b, "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep'")
	})
	if err := a.PgConn().CancelRequest(t.Context()); err != nil {
		t.Fatal(err)
	}
	if _, err := sleep.ReadAll(); harness.SQLState(err) != "57014" {
		t.Errorf("the query ended with %v", err)
	}

	path := "/v1/branches/" + project.Main.ID + "/connections/" + page.Data[1].ID
	other := control.CreateBranch(t, project, "other")
	control.Call(t, http.MethodDelete, strings.Replace(path, project.Main.ID, other.ID, 1), nil).Expect(t, http.StatusNotFound)
	control.Call(t, http.MethodDelete, path, nil).Expect(t, http.StatusOK)
	if _, err := b.WaitForNotification(t.Context()); harness.SQLState(err) != "57P01" {
		t.Errorf("the client ended with %v", err)
	}

	second.Kill(t)
	if left := listConnections(t, control, project, "").Data; len(left) != 2 {
		t.Errorf("after a gateway's death the list is %v", left)
	}
	awaitValue(t, "the last gateway's share", whole, func() int { return gauge(t, first, "budget_backends") })
	harness.Exec(t, a, "SELECT 1")

	first.Kill(t)
	first.Start(t)
	if peers := gauge(t, first, "peers"); peers != 1 {
		t.Errorf("a gateway that was killed counts %d with its last run", peers)
	}
}

func TestOnlyTrustedProxiesNameTheirClients(t *testing.T) {
	t.Parallel()
	const client = "203.0.113.7"
	site := harness.StartSite(t)
	waryGateway, waryControl := site.Gateway(t, "--trusted-proxies", "10.0.0.0/8"), site.Control(t)
	site.Env["AXIOMDB_TRUSTED_PROXIES"] = "127.0.0.0/8,::1"
	control, _, project := startWith(t, site, site.Gateway(t))
	harness.StartAll(t, waryGateway, waryControl)

	balance := func(addr string) (net.Conn, error) {
		conn, err := net.Dial("tcp", addr)
		if err == nil {
			_, err = io.WriteString(conn, "PROXY TCP4 "+client+" 10.0.0.1 1000 5432\r\n")
		}
		return conn, err
	}
	url := harness.Via(t, project.Main.DirectURL, "127.0.0.1:"+harness.ParseURL(t, project.Main.DirectURL).Port())
	if _, err := connectWith(t, url, balance); harness.SQLState(err) != "28000" || !strings.Contains(err.Error(), client) {
		t.Errorf("a client that no rule admits got %v", err)
	}

	for server, want := range map[*harness.Server]string{control: client, waryControl: "127.0.0.1"} {
		call := func(method, path string, body any) harness.Response {
			header := http.Header{"X-Forwarded-For": {"192.0.2.1", client}}
			response, err := server.Do(harness.Request{Method: method, Path: path, Token: control.Token(t), Header: header, Body: body})
			if err != nil {
				t.Fatal(err)
			}
			return response
		}
		var current struct{ IP string }
		call(http.MethodGet, "/v1/network/current-ip", nil).Expect(t, http.StatusOK).Decode(t, &current)
		call(http.MethodPost, "/v1/projects/"+project.ID+"/network/rules", harness.JSON{"cidr": current.IP}).Expect(t, http.StatusCreated)
		newest := string(call(http.MethodGet, "/v1/projects/"+project.ID+"/audit?limit=1", nil).Body)
		if current.IP != want || !strings.Contains(newest, `"actor_ip":"`+want+`"`) {
			t.Errorf("want %s; the current address is %s, and the event %s", want, current.IP, newest)
		}
	}

	if _, err := connectWith(t, url, balance); err != nil {
		t.Fatal(err)
	}
	if live := listConnections(t, waryControl, project, "").Data; len(live) != 1 || live[0].Address != client {
		t.Errorf("the list is %v", live)
	}
	if _, err := connectWith(t, harness.Via(t, url, waryGateway.DirectAddr), balance); err == nil {
		t.Error("a header from an untrusted address got its client in")
	}
	waryGateway.WaitForRecord(t, "client refused")
	if logs := waryGateway.Logs(); !strings.Contains(logs, "untrusted_proxy") || strings.Contains(logs, client) {
		t.Errorf("the log is %s", logs)
	}
}
