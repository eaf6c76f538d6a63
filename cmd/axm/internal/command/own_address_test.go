package command

import (
	"fmt"
	"net"
	"net/netip"
	"testing"
)

func TestPublicHostIsAdmittedOnlyIfItIsThisMachine(t *testing.T) {
	interfaces := []net.Addr{
		&net.IPNet{IP: net.ParseIP("127.0.0.1"), Mask: net.CIDRMask(8, 32)},
		&net.IPNet{IP: net.ParseIP("192.0.2.7"), Mask: net.CIDRMask(24, 32)},
	}
	for gateway, want := range map[string]string{
		"127.0.0.1":        "[127.0.0.1 ::1]",
		"::ffff:192.0.2.7": "[127.0.0.1 ::1 192.0.2.7]",
		"192.0.2.8":        "[127.0.0.1 ::1]",
	} {
		if got := fmt.Sprint(localSources([]netip.Addr{netip.MustParseAddr(gateway)}, interfaces)); got != want {
			t.Errorf("for %s: got %s, want %s", gateway, got, want)
		}
	}
}
