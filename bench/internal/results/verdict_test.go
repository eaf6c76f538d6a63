package results

import "testing"

func sideWith(name string, values ...float64) Side {
	side := Side{Name: name}
	for _, value := range values {
		side.Rounds = append(side.Rounds, Sample{CPU: value})
	}
	return side
}

func cellWith(name string, ours, theirs []float64) Cell {
	return Cell{
		Name:    name,
		Sides:   []Side{sideWith("ours", ours...), sideWith("theirs", theirs...)},
		Targets: []Target{{Metric: CPU, Of: "ours", Against: "theirs", Bound: 0.85}},
	}
}

func TestRatiosArePairedByRound(t *testing.T) {
	// The ratio of the medians would be 1, and a miss.
	cell := cellWith("a/b", []float64{5, 20, 30}, []float64{10, 40, 20})
	want := Judgement{Target: cell.Targets[0], Verdict: Met, Figure: Spread{0.5, 0.5, 1.5}, Close: true}
	for range 2 { // Judging must not change the samples.
		if got := cell.judge(cell.Targets[0]); got != want {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
}

func TestBoundsAreInclusiveAndUnrounded(t *testing.T) {
	most, least := Target{Bound: 0.85}, Target{Bound: 1, AtLeast: true}
	for _, c := range []struct {
		target Target
		value  float64
		want   Verdict
	}{
		{most, 0.5, Met}, {most, 0.85, Met}, {most, 0.851, Missed},
		{least, 1.2, Met}, {least, 1, Met}, {least, 0.999, Missed},
	} {
		if got := c.target.Judge(c.value); got != c.want {
			t.Errorf("%v against %s: got %s, want %s", c.value, c.target, got, c.want)
		}
	}
}

func TestTargetWithoutAnotherSideBoundsTheFigureItself(t *testing.T) {
	got := cellWith("a/b", []float64{2, 3, 4}, nil).judge(Target{Metric: CPU, Of: "ours", Bound: 1})
	if got.Verdict != Missed || got.Figure != (Spread{3, 2, 4}) || got.Close {
		t.Errorf("got %+v", got)
	}
}

func TestNoVerdictWithoutSoundFigures(t *testing.T) {
	failed, apart := cellWith("error", []float64{1}, []float64{2}), cellWith("not comparable", []float64{1}, nil)
	failed.Error, apart.NotComparable = "a client was ended", "too old"
	for _, c := range []struct {
		cell Cell
		want Verdict
	}{
		{failed, Failed},
		{apart, NotComparable},
		{cellWith("no rounds", nil, nil), Failed},
		{cellWith("unpaired", []float64{1, 1}, []float64{2}), Failed},
		{cellWith("zero", []float64{1}, []float64{0}), Failed},
		{cellWith("negative", []float64{1}, []float64{-2}), Failed},
	} {
		if got := c.cell.judge(c.cell.Targets[0]); got.Verdict != c.want || got.hasFigure() {
			t.Errorf("%s: got %+v, want %s", c.cell.Name, got, c.want)
		}
	}
}
