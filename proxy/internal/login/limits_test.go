package login

import (
	"context"
	"net/netip"
	"testing"
	"time"
)

type closer struct{ closed bool }

func (c *closer) Close() error {
	c.closed = true
	return nil
}

var (
	staller = netip.MustParseAddr("192.0.2.1")
	other   = netip.MustParseAddr("192.0.2.2")
)

func TestFullListEvictsTheBusiestSourcesOldest(t *testing.T) {
	pending := NewPending(3, time.Hour)
	conns := make([]closer, 4)
	for i, addr := range []netip.Addr{other, staller, staller, other} {
		pending.Enter(t.Context(), &conns[i], addr)
	}
	for i, conn := range conns {
		if conn.closed != (i == 1) {
			t.Errorf("client %d: closed = %v", i, conn.closed)
		}
	}
}

func TestBurstFromOneSourceQueues(t *testing.T) {
	pending, first := NewPending(1, time.Hour), &closer{}
	slot := pending.Enter(t.Context(), first, staller)
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	if pending.Enter(ended, &closer{}, staller) != nil {
		t.Fatal("a second client got the only slot")
	}
	go slot.Leave()
	if pending.Enter(t.Context(), &closer{}, staller) == nil || first.closed {
		t.Errorf("the first client was closed: %v", first.closed)
	}
}

func TestClientsBehindABalancerCountTowardTheirOwnSources(t *testing.T) {
	pending := NewPending(3, time.Hour)
	conns := make([]closer, 3)
	for i, addr := range []netip.Addr{other, staller, staller} {
		pending.Enter(t.Context(), &conns[i], netip.Addr{}).MoveTo(addr)
	}
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	if pending.Enter(ended, &closer{}, netip.Addr{}) != nil {
		t.Error("a client that may be part of the burst did not queue")
	}
	if pending.Enter(t.Context(), &closer{}, other); conns[0].closed || !conns[1].closed {
		t.Errorf("closed: %v", conns)
	}
}

func TestThrottleSlowsOnlyTheFailingSource(t *testing.T) {
	var throttle Throttle
	now := time.Now()
	for i := range freeFailures {
		if throttle.Fail(netip.AddrFrom16([16]byte{0: 0x20, 15: byte(i)}), now) != 0 {
			t.Fatalf("failure %d was slowed", i)
		}
	}
	neighbour := netip.MustParseAddr("2000::ffff")
	if throttle.Fail(neighbour, now) != failureDelay {
		t.Error("another address of the same /64 was not slowed")
	}
	if throttle.Fail(other, now) != 0 {
		t.Error("another source was slowed")
	}
	if throttle.Sweep(now.Add(time.Minute)); len(throttle.sources) != 0 {
		t.Errorf("%d sources are remembered after a quiet minute", len(throttle.sources))
	}
}
