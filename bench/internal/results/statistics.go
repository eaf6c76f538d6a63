package results

import (
	"fmt"
	"math"
	"slices"
)

// Spread sums up one figure of repeated runs.
type Spread struct{ Median, Lowest, Highest float64 }

// Summarize needs at least one value.
func Summarize(values []float64) Spread {
	values = slices.Sorted(slices.Values(values))
	n := len(values)
	return Spread{Median: (values[(n-1)/2] + values[n/2]) / 2, Lowest: values[0], Highest: values[n-1]}
}

// Percentile is the least of the sorted values that percent of them do not exceed. It needs at least one.
func Percentile(sorted []float64, percent int) float64 {
	rank := (len(sorted)*percent + 99) / 100
	return sorted[max(rank, 1)-1]
}

// Format gives the median and, unless the runs agree, the lowest and the highest.
func (s Spread) Format(decimals int) string {
	if s.Lowest == s.Highest {
		return fmt.Sprintf("%.*f", decimals, s.Median)
	}
	return fmt.Sprintf("%.[1]*[2]f (%.[1]*[3]f–%.[1]*[4]f)", decimals, s.Median, s.Lowest, s.Highest)
}

// decimals shows three digits of the median, or all of a larger one.
func (s Spread) decimals() int {
	return int(min(3, max(0, 2-math.Floor(math.Log10(math.Abs(s.Median))))))
}
