package main

import (
	"context"
	"errors"
	"maps"
	"strings"
	"testing"
	"time"

	"axiomdb/bench/internal/results"
)

func TestOnlyTransactionsThatEndInTheWindowCount(t *testing.T) {
	at := func(second int64, latency time.Duration) transaction {
		return transaction{end: time.Unix(second, 0), latency: latency}
	}
	w := window{from: time.Unix(10, 0), to: time.Unix(14, 0), cpu: 50 * time.Microsecond}
	outside := []transaction{at(9, time.Hour), at(15, time.Hour)}
	got := results.Sample{}
	err := w.addFigures(got, append(outside, at(11, 4*time.Millisecond), at(14, 2*time.Millisecond)))
	want := results.Sample{results.Throughput: 0.5, results.P50: 2, results.P99: 4, results.CPU: 25}
	if err != nil || !maps.Equal(got, want) {
		t.Errorf("got %v, %v; want %v", got, err, want)
	}
	if err := w.addFigures(results.Sample{}, outside); err == nil {
		t.Error("an empty window gave figures")
	}
}

func TestEachRoundStartsWithTheNextSide(t *testing.T) {
	var order string
	var contenders []contender
	for _, name := range []string{"a", "b", "c"} {
		contenders = append(contenders, contender{name, func(context.Context) (results.Sample, error) {
			order += name
			return results.Sample{results.CPU: float64(len(order))}, nil
		}})
	}
	sides, err := interleave(t.Context(), 3, contenders...)
	if err != nil || order != "abcbcacab" {
		t.Fatalf("got %s, %v", order, err)
	}
	if sides[0].Name != "a" || sides[0].Rounds[1][results.CPU] != 6 {
		t.Errorf("a's second run was the sixth, but got %v", sides[0])
	}
}

func TestFailedRunGivesNoFigures(t *testing.T) {
	sides, err := interleave(t.Context(), 1, contender{"a", func(context.Context) (results.Sample, error) { return nil, errors.New("ended") }})
	if sides != nil || err == nil || !strings.Contains(err.Error(), "a, round 1: ended") {
		t.Errorf("got %v, %v", sides, err)
	}
}
