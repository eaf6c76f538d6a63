package results

import (
	"fmt"
	"slices"
)

// Target bounds one side's figure, as a multiple of another side's or, without Against, as it is.
type Target struct {
	Metric  Metric  `json:"metric"`
	Of      string  `json:"of"`
	Against string  `json:"against,omitempty"`
	Bound   float64 `json:"bound"`
	AtLeast bool    `json:"at_least,omitempty"` // Otherwise the bound is the most.
}

// Verdict says how a figure stands to its target.
type Verdict string

// Only Met and Missed come with a figure.
const (
	Met           Verdict = "met"
	Missed        Verdict = "MISSED"
	NotComparable Verdict = "not comparable"
	Failed        Verdict = "ERROR"
)

// Judgement is a target's verdict, which goes by the median of the rounds.
type Judgement struct {
	Target
	Verdict Verdict
	Figure  Spread
	Close   bool // Some rounds met the target and some missed it.
}

// Judge compares one value with the bound.
func (t Target) Judge(value float64) Verdict {
	if t.AtLeast && value >= t.Bound || !t.AtLeast && value <= t.Bound {
		return Met
	}
	return Missed
}

func (t Target) unit() string {
	switch {
	case t.Against != "":
		return "×"
	case t.Metric == Memory || t.Metric == NewDisk:
		return " MiB"
	}
	return "%"
}

func (t Target) String() string {
	sign := "≤"
	if t.AtLeast {
		sign = "≥"
	}
	return fmt.Sprintf("%s %g%s", sign, t.Bound, t.unit())
}

func (j Judgement) hasFigure() bool { return j.Verdict == Met || j.Verdict == Missed }

func (c Cell) judge(t Target) Judgement {
	if c.NotComparable != "" && c.Error == "" {
		return Judgement{Target: t, Verdict: NotComparable}
	}
	values := c.figures(t)
	if c.Error != "" || len(values) == 0 {
		return Judgement{Target: t, Verdict: Failed}
	}
	s := Summarize(values)
	return Judgement{Target: t, Verdict: t.Judge(s.Median), Figure: s, Close: t.Judge(s.Lowest) != t.Judge(s.Highest)}
}

// figures divides within each round, which cancels what slows the machine for longer than a round.
// It returns nothing if the rounds do not pair up.
func (c Cell) figures(t Target) []float64 {
	values := c.side(t.Of).values(t.Metric)
	if t.Against == "" {
		return values
	}
	divisors := c.side(t.Against).values(t.Metric)
	if len(divisors) != len(values) || slices.ContainsFunc(divisors, func(d float64) bool { return d <= 0 }) {
		return nil
	}
	for i := range values {
		values[i] /= divisors[i]
	}
	return values
}

func (c Cell) side(name string) Side {
	if i := slices.IndexFunc(c.Sides, func(s Side) bool { return s.Name == name }); i >= 0 {
		return c.Sides[i]
	}
	return Side{}
}
