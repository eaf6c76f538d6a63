package pgcopy

import (
	"sync"
	"sync/atomic"
	"time"
)

// The steps of a copy, in their order. A copy passes over those that it has no need of, and may start over.
const (
	StepClone   = "clone"
	StepReplay  = "replay"
	StepDump    = "dump"
	StepSchema  = "schema"
	StepLoad    = "load"
	StepIndex   = "index"
	StepRefresh = "refresh"
	StepPublish = "publish"
)

const progressPeriod = 500 * time.Millisecond

// Progress is how far a copy has come within a step.
type Progress struct {
	Step string

	// Expected is an estimate that is never below Done, or 0 if there is none. Both are in bytes.
	Done, Expected int64
}

// reporter reports each step as it begins, and then whenever it has advanced. A nil reporter reports nothing.
type reporter struct {
	report  func(Progress)
	stopped chan struct{}
	ticking sync.WaitGroup

	mu   sync.Mutex
	last Progress
	done func() int64 // nil if the step is not measured
}

func startReporter(report func(Progress)) *reporter {
	if report == nil {
		return nil
	}
	m := &reporter{report: report, stopped: make(chan struct{})}
	m.ticking.Go(func() {
		for {
			select {
			case <-m.stopped:
				return
			case <-time.After(progressPeriod):
				m.tick()
			}
		}
	})
	return m
}

func (m *reporter) stop() {
	if m != nil {
		close(m.stopped)
		m.ticking.Wait()
	}
}

func (m *reporter) begin(step string) { m.measure(step, 0, nil) }

func (m *reporter) measure(step string, expected int64, done func() int64) {
	if m == nil {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.last, m.done = Progress{Step: step, Expected: expected}, done
	m.report(m.last)
}

func (m *reporter) tick() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.done == nil {
		return
	}
	if done := m.done(); done > m.last.Done {
		if m.last.Done = done; m.last.Expected > 0 {
			m.last.Expected = max(m.last.Expected, done)
		}
		m.report(m.last)
	}
}

// counter adds up the bytes written to it.
type counter struct{ total *atomic.Int64 }

func (c counter) Write(p []byte) (int, error) {
	c.total.Add(int64(len(p)))
	return len(p), nil
}
