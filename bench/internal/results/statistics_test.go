package results

import "testing"

func TestSummarize(t *testing.T) {
	for want, values := range map[Spread][]float64{
		{7, 7, 7}:    {7},
		{2, 1, 90}:   {90, 1, 2},
		{2.5, 1, 10}: {3, 10, 1, 2},
	} {
		if got := Summarize(values); got != want {
			t.Errorf("%v: got %v, want %v", values, got, want)
		}
	}
}

func TestPercentileIsTheNearestRank(t *testing.T) {
	for _, c := range []struct{ count, percent, want int }{
		{1, 50, 1}, {1, 99, 1}, {4, 50, 2}, {5, 50, 3}, {50, 99, 50}, {100, 99, 99}, {101, 99, 100}, {1000, 99, 990},
	} {
		sorted := make([]float64, c.count)
		for i := range sorted {
			sorted[i] = float64(i + 1)
		}
		if got := Percentile(sorted, c.percent); got != float64(c.want) {
			t.Errorf("p%d of 1 to %d: got %v, want %d", c.percent, c.count, got, c.want)
		}
	}
}

func TestFiguresShowThreeDigits(t *testing.T) {
	for want, s := range map[string]Spread{
		"28136 (26907–32896)": {28136.4, 26907, 32896},
		"19.7 (17.4–20.6)":    {19.71, 17.44, 20.6},
		"0.052":               {0.0521, 0.0521, 0.0521},
		"2.00 (1.50–2.25)":    {2, 1.5, 2.25},
		"0.000":               {},
	} {
		if got := s.Format(s.decimals()); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
