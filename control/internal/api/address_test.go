package api

import (
	"bytes"
	"net/netip"
	"testing"
)

func TestForwardedForCountsOnlyAsFarAsProxiesAreTrusted(t *testing.T) {
	trusted := []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}
	for _, c := range []struct{ peer, headers, want string }{
		{"198.51.100.1", "203.0.113.7", "198.51.100.1"},
		{"198.51.100.1", "203.0.113.7, 10.0.0.2", "198.51.100.1"},
		{"10.0.0.1", "", "10.0.0.1"},
		{"10.0.0.1", "203.0.113.7", "203.0.113.7"},
		{"10.0.0.1", "192.0.2.1, 203.0.113.7", "203.0.113.7"},
		{"10.0.0.1", "192.0.2.1\n203.0.113.7", "203.0.113.7"},
		{"10.0.0.1", "192.0.2.1,203.0.113.7\n ::ffff:10.0.0.2", "203.0.113.7"},
		{"10.0.0.1", "nonsense, 203.0.113.7:4711", "203.0.113.7"},
		{"10.0.0.1", "[2001:db8::7]:4711", "2001:db8::7"},
		{"10.0.0.1", "fe80::7%<b>", "fe80::7"},
		{"10.0.0.1", "192.0.2.1, unknown", "10.0.0.1"},
		{"10.0.0.1", "192.0.2.1,", "10.0.0.1"},
	} {
		if got := behindProxies(netip.MustParseAddr(c.peer), bytes.Split([]byte(c.headers), []byte("\n")), trusted); got.String() != c.want {
			t.Errorf("%q from %s: got %s, want %s", c.headers, c.peer, got, c.want)
		}
	}
}
