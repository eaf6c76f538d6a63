package listeners

import (
	"bytes"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"syscall"
	"testing"
)

type memory struct{ ports map[string]uint16 }

func (m *memory) Ports() (map[string]uint16, error) { return m.ports, nil }

func (m *memory) RememberPorts(ports map[string]uint16) error {
	m.ports = ports
	return nil
}

// occupy takes a port below those that the system hands out, so that its neighbours stay free.
func occupy(t *testing.T, host string, from uint16) (net.Listener, uint16) {
	t.Helper()
	for port := from; ; port++ {
		listener, err := net.Listen("tcp", Address{Host: host, Port: port}.String())
		if err == nil {
			t.Cleanup(func() { listener.Close() })
			return listener, port
		}
		if !errors.Is(err, syscall.EADDRINUSE) {
			t.Fatal(err)
		}
	}
}

func openAndClose(t *testing.T, m *memory, addresses map[string]Address) (ports map[string]uint16, logs string) {
	t.Helper()
	var log bytes.Buffer
	set, err := Open(addresses, m, slog.New(slog.NewTextHandler(&log, nil)))
	if err != nil {
		t.Fatal(err)
	}
	defer set.Close()
	ports = map[string]uint16{}
	for name, listener := range set {
		ports[name] = Bound(listener).Port()
	}
	return ports, log.String()
}

func TestTakenDefaultMovesOnAndStaysThere(t *testing.T) {
	holder, port := occupy(t, "127.0.0.1", 21000)
	m, addresses := &memory{}, map[string]Address{"direct": {"127.0.0.1", port, true}}
	first, logs := openAndClose(t, m, addresses)
	if first["direct"] <= port || !strings.Contains(logs, "the default port is taken") {
		t.Fatalf("beside %d it took %v and said %q", port, first, logs)
	}

	holder.Close()
	if second, logs := openAndClose(t, m, addresses); second["direct"] != first["direct"] || logs != "" {
		t.Errorf("after %v it took %v and said %q", first, second, logs)
	}

	occupy(t, "127.0.0.1", first["direct"])
	if third, logs := openAndClose(t, m, addresses); third["direct"] != m.ports["direct"] || !strings.Contains(logs, "saved URLs must change") {
		t.Errorf("it took %v, remembers %v and said %q", third, m.ports, logs)
	}
}

func TestSearchLeavesOtherListenersTheirPorts(t *testing.T) {
	_, port := occupy(t, "127.0.0.1", 21200)
	m := &memory{ports: map[string]uint16{"pooled": port + 2}}
	got, _ := openAndClose(t, m, map[string]Address{
		"api": {"127.0.0.1", port, true}, "direct": {"127.0.0.1", port + 1, false}, "pooled": {"127.0.0.1", port, true},
	})
	if got["api"] < port+3 || got["direct"] != port+1 || got["pooled"] != port+2 || m.ports["direct"] != 0 {
		t.Errorf("beside %d it took %v and remembers %v", port, got, m.ports)
	}
}

func TestDefaultAvoidsAPortThatLocalhostWouldLeadElsewhere(t *testing.T) {
	_, port := occupy(t, "::1", 21400)
	if got, _ := openAndClose(t, &memory{}, map[string]Address{"direct": {"127.0.0.1", port, true}}); got["direct"] == port {
		t.Errorf("it took %d, which another server has on ::1", port)
	}
}

func TestTakenExplicitPortFailsAndFreesTheRest(t *testing.T) {
	_, port := occupy(t, "127.0.0.1", 21600)
	_, err := Open(map[string]Address{"api": {"127.0.0.1", port + 1, false}, "direct": {"127.0.0.1", port, false}}, &memory{}, nil)
	if !errors.Is(err, syscall.EADDRINUSE) || !strings.Contains(err.Error(), "--direct-listen") {
		t.Errorf("got %v", err)
	}
	if _, free := occupy(t, "127.0.0.1", port+1); free != port+1 {
		t.Error("the other listener is still open")
	}
}

func TestObstaclesBetweenPublicHostAndListener(t *testing.T) {
	for _, c := range []struct{ resolved, bound, want string }{
		{"127.0.0.1", "127.0.0.1", ""},
		{"192.0.2.1", "192.0.2.1", ""},
		{"192.0.2.1", "::", ""},
		{"192.0.2.1", "127.0.0.1", "listens only on 127.0.0.1"},
		{"203.0.113.9", "127.0.0.1", "listens only on 127.0.0.1"},
		{"127.0.0.1", "192.0.2.1", "listens only on 192.0.2.1"},
		{"127.0.0.1", "::", "only on this machine"},
		{"203.0.113.9", "::", "NAT"},
	} {
		host := PublicHost{name: "db", resolved: []netip.Addr{netip.MustParseAddr(c.resolved)}, local: []netip.Addr{netip.MustParseAddr("192.0.2.1")}}
		if got := host.Obstacle(netip.MustParseAddr(c.bound)); !strings.Contains(got, c.want) || (got == "") != (c.want == "") {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}

func TestPublicHostIsCanonicalOrRefused(t *testing.T) {
	for text, want := range map[string]string{
		"DB.Example.com.": "db.example.com", "[2001:DB8::1]": "2001:db8::1", "::ffff:192.0.2.1": "192.0.2.1", "my_db": "my_db",
		"": "", "0.0.0.0": "", "::": "", "db:5432": "", "https://db": "", "a..b": "", "192.0.2.256": "", "dätä.example": "",
		"fe80::1%eth0": "", "a@b": "", "db\n": "", strings.Repeat("a", 64): "",
	} {
		if got, err := ParsePublicHost(text); got != want || (err == nil) != (want != "") {
			t.Errorf("%q: got %q, %v", text, got, err)
		}
	}
}

func FuzzParsedAddressesParseAgain(f *testing.F) {
	for _, seed := range []string{"127.0.0.1:5432", "[::]:0", ":80", "db.example.com", "[::1]"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if address, err := ParseAddress(text); err == nil {
			if again, err := ParseAddress(address.String()); err != nil || again != address {
				t.Errorf("%q became %v, then %v: %v", text, address, again, err)
			}
		}
		if host, err := ParsePublicHost(text); err == nil {
			if again, err := ParsePublicHost(host); err != nil || again != host {
				t.Errorf("%q became %q, then %q: %v", text, host, again, err)
			}
		}
	})
}
