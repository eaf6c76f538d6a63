package history

import (
	"errors"
	"fmt"
	"os"
	"testing"
	"time"

	"pgregory.net/rapid"

	"axiomdb/internal/pg/wal"
)

func TestNoMomentGoesWithASurplusClone(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := drawModel(t)
		after := m.copied()
		for id, clones := range surplusClones(m.Record, hour(m.hours+rapid.IntRange(0, 30).Draw(t, "later"))) {
			for _, clone := range clones {
				after.find(id).removeBase(clone.Name)
			}
		}
		for n := 1; n <= m.hours; n++ {
			if m.hasFilesFor(n) && !after.hasFilesFor(n) {
				t.Fatalf("hour %d is lost: %+v", n, after.Timelines)
			}
		}
	})
}

func TestClonesThinOutWithAge(t *testing.T) {
	r := Record{Timelines: []Timeline{{ID: "t", StartedAt: hour(0), Bases: []Base{{Name: "base", At: hour(0), Store: "store"}}}}}
	line := &r.Timelines[0]
	for now := hour(1); now.Before(hour(5 * 24)); now = now.Add(cloneInterval) {
		line.addBase(Base{Name: fmt.Sprint(now), At: now, Clone: true})
		for _, clone := range surplusClones(r, now)["t"] {
			line.removeBase(clone.Name)
		}
		clones := line.Bases[1:]
		if len(clones) > 20 || !clones[len(clones)-1].At.Equal(now) {
			t.Fatalf("at %v there are %d clones", now, len(clones))
		}
		// Going back replays no more than the time that one goes back by.
		for i, next := range clones[1:] {
			if age := now.Sub(next.At); age > cloneLife || next.At.Sub(clones[i].At) > max(age, cloneInterval) {
				t.Fatalf("at %v the clone of %v serves until %v", now, clones[i].At, next.At)
			}
		}
		if clones[0].At.After(latest(hour(1), now.Add(-cloneLife))) {
			t.Fatalf("at %v the oldest clone is of %v", now, clones[0].At)
		}
	}
}

func TestWhenABaseIsDue(t *testing.T) {
	const mebibyte, gibibyte = 1 << 20, 1 << 30
	forked := func(edit func(parent, t *Timeline)) func(parent, t *Timeline) {
		return func(parent, t *Timeline) {
			t.Bases, t.Fork, t.First = nil, &Fork{parent.ID, hour(-1)}, 5
			edit(parent, t)
		}
	}
	for _, c := range []struct {
		name string
		age  time.Duration
		edit func(parent, t *Timeline)
		want bool
	}{
		{"idle for a year", 365 * day, func(_, t *Timeline) { t.WALBytes = mebibyte - 1 }, false},
		{"written, and under half as old as the history", 83 * time.Hour, func(_, t *Timeline) { t.WALBytes = mebibyte }, false},
		{"written, and half as old as the history", 84 * time.Hour, func(_, t *Timeline) { t.WALBytes = mebibyte }, true},
		{"small, with little WAL", 0, func(_, t *Timeline) { t.WALBytes = 255 * mebibyte }, false},
		{"small, with much WAL", 0, func(_, t *Timeline) { t.WALBytes = 256 * mebibyte }, true},
		{"much WAL before the base", 0, func(_, t *Timeline) { t.WALBytes, t.Bases[0].WALBefore = gibibyte, gibibyte }, false},
		{"larger than its WAL", 0, func(_, t *Timeline) { t.WALBytes, t.Bases[0].Bytes = gibibyte, 2*gibibyte }, false},
		{"WAL that compresses well", 0, func(_, t *Timeline) { t.Stored += 32 * gibibyte }, true},
		{"only a clone", 0, func(_, t *Timeline) { t.Bases[0].Clone, t.Bases[0].Store = true, "" }, true},
		{"a base that waits on the host", 0, func(_, t *Timeline) { t.Bases[0].Store = "" }, false},
		{"a base in an earlier store", 0, func(_, t *Timeline) { t.Bases[0].Store = "earlier" }, true},
		{"a damaged base", 0, func(_, t *Timeline) { t.Faults = []Fault{{File: "base"}} }, true},
		{"damaged WAL after the base", 0, func(_, t *Timeline) { t.Faults = []Fault{{Segment: 10}} }, true},
		{"damaged WAL before the base", 0, func(_, t *Timeline) { t.Faults = []Fault{{Segment: 9}} }, false},
		{"just rewound", 59 * time.Minute, forked(func(_, _ *Timeline) {}), false},
		{"rewound an hour ago", time.Hour, forked(func(_, _ *Timeline) {}), true},
		{"rewound, and the parent's WAL is damaged", 0, forked(func(p, _ *Timeline) { p.Faults = []Fault{{Segment: 4, Until: hour(0)}} }), true},
		{"rewound, and the parent has only a clone", 0, forked(func(p, _ *Timeline) { p.Bases[0].Clone, p.Bases[0].Store = true, "" }), true},
	} {
		start := wal.Segment(10).Start()
		r := Record{Timelines: []Timeline{
			{ID: "parent", StartedAt: hour(-3), EndedAt: hour(0), Closed: true, Stored: start, Bases: []Base{{Name: "old", At: hour(-2), Start: wal.SegmentBytes, Store: "store"}}},
			{ID: "t", StartedAt: hour(0), Stored: start, Bases: []Base{{Name: "base", At: hour(0), Start: start, Store: "store", Bytes: mebibyte}}},
		}}
		c.edit(&r.Timelines[0], &r.Timelines[1])
		if got := isBaseDue(r, r.Timelines[1], "store", 7, hour(0).Add(c.age)); got != c.want {
			t.Errorf("%s: due is %v", c.name, got)
		}
	}
}

func TestWALThatWasRemovedIsNotTakenForIdle(t *testing.T) {
	dir := wal.Dir{Path: t.TempDir(), Timeline: 1}
	p := position{at: time.Now(), end: wal.Segment(3).Start() + 100}
	if p.holds(dir) {
		t.Error("it holds without its file")
	}
	earlier := p.at.Add(-time.Minute)
	if err := errors.Join(os.WriteFile(dir.File(3), nil, 0o600), os.Chtimes(dir.File(3), earlier, earlier)); err != nil || !p.holds(dir) {
		t.Error("it does not hold with a file that is older", err)
	}
}
