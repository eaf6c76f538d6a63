package programs

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"axiomdb/e2e/harness"
)

// resource is something that a leak would use up. Its late level may exceed its early one by slack, and by share of it.
type resource struct {
	name, gauge        string
	unit, slack, share float64
}

var resources = []resource{
	// The collector's goal is twice the live heap, and unlike the heap's size it does not swing.
	{name: "live heap, MiB", gauge: "go_memstats_next_gc_bytes", unit: 2 << 20, slack: 2, share: 0.1},
	{name: "resident, MiB", gauge: "process_resident_memory_bytes", unit: 1 << 20, slack: 8, share: 0.1},
	{name: "goroutines", gauge: "go_goroutines", unit: 1, slack: 8},
	{name: "descriptors", gauge: "process_open_fds", unit: 1, slack: 8},
	{name: "series", unit: 1, slack: 3},
}

type usageKey struct {
	program string
	resource
}

func (k usageKey) String() string { return k.program + ": " + k.name }

// usageHistory holds a reading for each round.
type usageHistory map[usageKey][]float64

// record takes the least of several readings, since chores come and go.
func (h usageHistory) record(t *testing.T, program string, server *harness.Server) {
	t.Helper()
	readings := map[resource][]float64{}
	for range 5 {
		families, series := server.Scrape(t), 0
		for _, family := range families {
			series += len(family.GetMetric())
		}
		for _, r := range resources {
			value := float64(series)
			if r.gauge != "" {
				if families[r.gauge] == nil {
					t.Fatalf("the %s has no %s", program, r.gauge)
				}
				value = families[r.gauge].GetMetric()[0].GetGauge().GetValue()
			}
			readings[r] = append(readings[r], value/r.unit)
		}
		time.Sleep(100 * time.Millisecond)
	}
	for r, values := range readings {
		h[usageKey{program, r}] = append(h[usageKey{program, r}], slices.Min(values))
	}
}

// judge holds the last three rounds against the three after the first, in which caches and pools fill.
func (h usageHistory) judge() (growth error) {
	median := func(three []float64) float64 { return slices.Sorted(slices.Values(three))[1] }
	for key, rounds := range h {
		early, late := median(rounds[1:4]), median(rounds[len(rounds)-3:])
		if limit := early*(1+key.share) + key.slack; late > limit {
			growth = errors.Join(growth, fmt.Errorf("%s grew from %.1f to %.1f, past %.1f", key, early, late, limit))
		}
	}
	return growth
}

func (h usageHistory) String() string {
	var table strings.Builder
	for _, key := range slices.SortedFunc(maps.Keys(h), func(a, b usageKey) int { return strings.Compare(a.String(), b.String()) }) {
		fmt.Fprintf(&table, "%-24s %6.1f\n", key, h[key])
	}
	return table.String()
}

func TestTheSoakTellsALeakFromWarmingUpAndNoise(t *testing.T) {
	for _, r := range resources {
		key := usageKey{"gateway", r}
		if err := (usageHistory{key: {5, 20, 21, 20, 22, 20, 21, 20, 21, 90}}).judge(); err != nil {
			t.Error(err)
		}
		if (usageHistory{key: {20, 22, 24, 26, 28, 30, 32, 34, 36, 38}}).judge() == nil {
			t.Errorf("%s may grow in every round", key)
		}
	}
}
