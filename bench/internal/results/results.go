// Package results holds what the benchmarks measured, judges it against the targets, and renders it.
package results

import (
	"strings"
	"time"
)

// Report is the outcome of one run, or of several that were merged.
type Report struct {
	Setup Setup  `json:"setup"`
	Cells []Cell `json:"cells"`
}

// Setup is what all cells of a report have in common.
type Setup struct {
	Processor  string `json:"processor"`
	Cores      int    `json:"cores"`
	MemoryGiB  int    `json:"memory_gib"`
	Kernel     string `json:"kernel"`
	PostgreSQL string `json:"postgresql"`
	PgBouncer  string `json:"pgbouncer"`
}

// Cell is one kind of work, measured on each of its sides.
type Cell struct {
	Name    string    `json:"name"` // Its group, a slash, and more.
	Work    string    `json:"work"`
	Began   time.Time `json:"began"`
	Axiomd  string    `json:"axiomd"`
	Seconds float64   `json:"seconds,omitempty"` // Of each run, unless the work decides.

	// Settings are the configurations that the benchmark chose, by program.
	Settings   map[string][]string `json:"settings,omitempty"`
	Conditions *Conditions         `json:"conditions,omitempty"`

	Sides   []Side   `json:"sides"`
	Targets []Target `json:"targets"`

	NotComparable string `json:"not_comparable,omitempty"` // Why the targets cannot be judged.
	Error         string `json:"error,omitempty"`          // A cell with an error has no sides.
}

// Group is the first part of the name.
func (c Cell) Group() string {
	group, _, _ := strings.Cut(c.Name, "/")
	return group
}

// Conditions were observed on every side of a cell, and found equal.
type Conditions struct {
	Server          string `json:"server"`
	Certificate     string `json:"certificate"`
	TLS             string `json:"tls"`
	SCRAMIterations int    `json:"scram_iterations"`
	BackendSocket   string `json:"backend_socket"`
	PoolMode        string `json:"pool_mode"`
	PoolSize        int    `json:"pool_size"`
}

// Side has one sample for each round. Samples of a cell's sides pair up by position.
type Side struct {
	Name   string   `json:"name"`
	Rounds []Sample `json:"rounds"`
}

// Sample holds the figures of one run.
type Sample map[Metric]float64

func (s Side) values(metric Metric) []float64 {
	var values []float64
	for _, sample := range s.Rounds {
		if value, ok := sample[metric]; ok {
			values = append(values, value)
		}
	}
	return values
}
