package history

import (
	"slices"
	"time"

	"axiomdb/internal/catalog/db"
)

// expire forgets all that no moment since begins needs. It returns the bases that older ones have given way to, by timeline.
func (r *Record) expire(begins time.Time) (successors map[string]Base) {
	successors = map[string]Base{}
	forks := map[string]time.Time{} // by timeline, the oldest moment that a later one goes on from
	for i := len(r.Timelines) - 1; i >= 0; i-- {
		t := &r.Timelines[i]
		oldest, isParent := forks[t.ID]
		isKept := !t.Closed || !t.EndedAt.Before(begins) && t.EndedAt.After(t.StartedAt)
		if !isKept && !isParent {
			r.Expired = append(r.Expired, t.ID)
			r.Timelines = slices.Delete(r.Timelines, i, i+1)
			continue
		}
		if !isParent || isKept && begins.Before(oldest) {
			oldest = begins
		}
		base, found := t.newestBase(func(b Base) bool { return b.Store != "" && !b.At.After(oldest) })
		switch {
		case found && (t.Fork != nil || t.Bases[0].Name != base.Name || t.First < min(base.Start, t.Stored).Segment()):
			t.beginWith(base)
			successors[t.ID] = base
		case !found && t.Fork != nil:
			if other, has := forks[t.Fork.Parent]; !has || t.Fork.At.Before(other) {
				forks[t.Fork.Parent] = t.Fork.At
			}
		}
	}
	return successors
}

func (t *Timeline) beginWith(base Base) {
	t.Fork, t.First, t.ExpiredBytes = nil, max(t.First, min(base.Start, t.Stored).Segment()), base.WALBefore
	t.Bases = slices.DeleteFunc(t.Bases, func(b Base) bool { return b.Start < base.Start || b.At.Before(base.At) })
	t.Faults = slices.DeleteFunc(t.Faults, func(f Fault) bool {
		_, isOfBase := t.findBase(f.File)
		return f.Segment < t.First && !isOfBase
	})
}

// surplusClones returns the clones to delete, so that the older the rest are, the further apart they lie.
// A clone stays while it is the only way to some moment.
func surplusClones(r Record, now time.Time) map[string][]Base {
	surplus, reached := map[string][]Base{}, r.spans()
	for _, t := range r.Timelines {
		// From the newest on. Each clone serves until the next that is kept, or until its timeline's end.
		next := t.EndedAt
		clones := slices.DeleteFunc(slices.Clone(t.Bases), Base.isTarFile)
		for i, clone := range slices.Backward(clones) {
			isOld := now.Sub(next) > cloneLife
			isCrowded := i > 0 && next.Sub(clones[i-1].At) < now.Sub(next)
			without := r.clone()
			without.find(t.ID).removeBase(clone.Name)
			if !next.IsZero() && (isOld || isCrowded) && slices.EqualFunc(without.spans(), reached, isSameSpan) {
				r, surplus[t.ID] = without, append(surplus[t.ID], clone)
			} else {
				next = clone.At
			}
		}
	}
	return surplus
}

func isSameSpan(a, b db.Span) bool {
	return a.From.Equal(b.From) && (a.Until == nil) == (b.Until == nil) && (a.Until == nil || a.Until.Equal(*b.Until))
}
