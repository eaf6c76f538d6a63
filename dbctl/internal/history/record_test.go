package history

import (
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestAMomentIsOfferedExactlyIfItsFilesAreThere(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := drawModel(t)
		for n := 1; n <= m.hours; n++ {
			way, found := m.routeTo(hour(n), quickest)
			if want := m.hasFilesFor(n); m.spans().Has(hour(n)) != want || found != want {
				t.Fatalf("hour %d has its files: %v, and a route: %v, but the spans are %v", n, want, found, m.spans())
			}
			if !found {
				continue
			}
			alone := m.copied()
			for i := range alone.Timelines {
				alone.Timelines[i].Bases = slices.DeleteFunc(alone.Timelines[i].Bases, func(b Base) bool { return b.Name != way.base.Name })
			}
			if !alone.hasFilesFor(n) {
				t.Fatalf("%s does not lead to hour %d", way.base.Name, n)
			}
		}
	})
}

func TestNothingExpiresThatAKeptMomentNeeds(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := drawModel(t)
		after := m.copied()
		for begins := 0; begins < m.hours; {
			begins += rapid.IntRange(1, 10).Draw(t, "passed")
			after.expire(hour(begins))
			for n := begins; n <= m.hours; n++ {
				if m.hasFilesFor(n) && !after.hasFilesFor(n) || m.mended().hasFilesFor(n) && !after.mended().hasFilesFor(n) {
					t.Fatalf("hour %d is lost when the history begins at %d: %+v", n, begins, after.Timelines)
				}
			}
		}
	})
}

func TestWhatNoKeptMomentNeedsExpires(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := drawModel(t)
		begins, count := hour(rapid.IntRange(0, m.hours+1).Draw(t, "begins")), len(m.Timelines)
		m.expire(begins)
		if len(m.Timelines)+len(m.Expired) != count {
			t.Fatalf("of %d timelines, %d are left and %v are to be deleted", count, len(m.Timelines), m.Expired)
		}
		for _, line := range m.Timelines {
			oldest, isNeeded := begins, !line.Closed || !line.EndedAt.Before(begins)
			for _, child := range m.Timelines {
				if child.Fork != nil && child.Fork.Parent == line.ID && (!isNeeded || child.Fork.At.Before(oldest)) {
					oldest, isNeeded = child.Fork.At, true
				}
			}
			if !isNeeded {
				t.Fatalf("%s stays", line.ID)
			}
			for i, base := range line.Bases {
				if base.Store != "" && !line.hasFault(base.Name) && !base.At.After(oldest) && (i > 0 || line.Fork != nil || line.First != base.Start.Segment()) {
					t.Fatalf("%+v keeps what lies before %s", line, base.Name)
				}
			}
		}
	})
}

func TestEachFloorFreesSpaceAndLeavesTheNewestMoment(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := drawModel(t).mended()
		m.Record = m.inStore()
		hadNewest := m.hasFilesFor(m.hours)
		for floor, found := m.nextFloor(false); found; floor, found = m.nextFloor(false) {
			bytes := m.bytes()
			m.raiseFloor(floor)
			if m.expire(m.Floor); m.bytes() >= bytes || hadNewest && !m.spans().Has(hour(m.hours)) {
				t.Fatalf("the floor %v leaves %d of %d bytes, and the spans %v", floor, m.bytes(), bytes, m.spans())
			}
		}
	})
}
