//go:build linux

package cluster

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"axiomdb/e2e/harness"
)

func login(ctx context.Context, url string, dial pgconn.DialFunc) (*pgx.Conn, error) {
	config, err := pgx.ParseConfig(url)
	if err != nil {
		return nil, err
	}
	config.DialFunc, config.ConnectTimeout = dial, harness.Timeout
	return pgx.ConnectConfig(ctx, config)
}

// connect logs in from clientIP.
func connect(t *testing.T, url string) *pgx.Conn {
	t.Helper()
	conn, err := login(t.Context(), url, dialerAt(clientIP).DialContext)
	check(t, err)
	t.Cleanup(func() { _ = conn.Close(context.Background()) })
	return conn
}

// writer adds numbered entries to a ledger. After an error it logs in again and goes on with the next number.
type writer struct {
	name, url string
	habit     habit
	stop      func() // returns after the entry under way

	mu       sync.Mutex
	commits  []commit
	failures []error
}

type habit int

const (
	staysConnected habit = iota
	reconnects           // for each entry, which it writes in an explicit transaction
)

type commit struct {
	entry              int64
	sent, acknowledged time.Time
}

type load []*writer

// startLoad returns when a writer to each URL has committed.
func startLoad(t *testing.T, habit habit, urls ...string) (l load) {
	t.Helper()
	for _, url := range urls {
		w := &writer{name: rand.Text(), url: url, habit: habit}
		ctx, cancel := context.WithCancel(t.Context())
		var writing sync.WaitGroup
		writing.Go(func() { w.run(ctx) })
		w.stop = func() {
			cancel()
			writing.Wait()
		}
		t.Cleanup(w.stop)
		l = append(l, w)
	}
	l.awaitCommits(t, time.Now())
	return l
}

func (w *writer) run(ctx context.Context) {
	var conn *pgx.Conn
	for entry := int64(1); ctx.Err() == nil; entry++ {
		limited, cancel := context.WithTimeout(context.Background(), harness.Timeout)
		var err error
		if conn == nil {
			conn, err = login(limited, w.url, dialerAt(clientIP).DialContext)
		}
		sent := time.Now()
		if err == nil {
			err = w.write(limited, conn, entry)
		}
		w.mu.Lock()
		if err == nil {
			w.commits = append(w.commits, commit{entry, sent, time.Now()})
		} else {
			w.failures = append(w.failures, err)
		}
		w.mu.Unlock()
		if conn != nil && (err != nil || w.habit == reconnects) {
			_ = conn.Close(limited)
			conn = nil
		}
		cancel()
		if err != nil {
			time.Sleep(50 * time.Millisecond)
		}
		time.Sleep(5 * time.Millisecond) // It leaves the servers some processor time.
	}
	if conn != nil {
		_ = conn.Close(ctx)
	}
}

func (w *writer) write(ctx context.Context, conn *pgx.Conn, entry int64) error {
	const insert = "INSERT INTO ledger VALUES ($1, $2)"
	if w.habit == staysConnected {
		_, err := conn.Exec(ctx, insert, w.name, entry)
		return err
	}
	return pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) error {
		_, err := tx.Exec(ctx, insert, w.name, entry)
		return err
	})
}

// awaitCommits waits for each writer to commit ten entries that it sent after since. It returns how long the slowest took for its first.
func (l load) awaitCommits(t *testing.T, since time.Time) (slowest time.Duration) {
	t.Helper()
	for _, w := range l {
		harness.Eventually(t, func() error {
			w.mu.Lock()
			defer w.mu.Unlock()
			first := len(w.commits)
			for first > 0 && w.commits[first-1].sent.After(since) {
				first--
			}
			if len(w.commits)-first < 10 {
				return errors.Join(fmt.Errorf("%s does not commit", harness.ParseURL(t, w.url).Redacted()), w.lastFailure())
			}
			slowest = max(slowest, w.commits[first].acknowledged.Sub(since))
			return nil
		})
	}
	return slowest
}

func (w *writer) lastFailure() error {
	if len(w.failures) == 0 {
		return nil
	}
	return w.failures[len(w.failures)-1]
}

// expectKept ends the load once it works, and looks for each acknowledged entry.
func (l load) expectKept(t *testing.T) {
	t.Helper()
	l.awaitCommits(t, time.Now())
	for _, w := range l {
		w.stop()
		conn := connect(t, w.url)
		acknowledged := make([]int64, len(w.commits))
		for i, c := range w.commits {
			acknowledged[i] = c.entry
		}
		lost := harness.Value[[]int64](t, conn, "SELECT ARRAY(SELECT unnest($2::bigint[]) EXCEPT SELECT entry FROM ledger WHERE writer = $1)", w.name, acknowledged)
		repeated := harness.Value[[]int64](t, conn, "SELECT ARRAY(SELECT entry FROM ledger WHERE writer = $1 GROUP BY entry HAVING count(*) > 1)", w.name)
		if len(lost)+len(repeated) > 0 {
			t.Errorf("of %d acknowledged entries, %v are lost; %v were written twice", len(acknowledged), lost, repeated)
		}
		check(t, conn.Close(t.Context()))
	}
}

// expectUndisturbed is expectKept for writers that must have seen no error.
func (l load) expectUndisturbed(t *testing.T) {
	t.Helper()
	l.expectKept(t)
	for _, w := range l {
		if len(w.failures) > 0 {
			t.Errorf("%s failed %d times, first with: %v", harness.ParseURL(t, w.url).Redacted(), len(w.failures), w.failures[0])
		}
	}
}

// slowInsert is a statement that writes one entry and then runs until it is ended.
type slowInsert struct {
	name  string
	conn  *pgx.Conn
	ended chan error
}

func startSlowInsert(t *testing.T, url string) *slowInsert {
	t.Helper()
	s := &slowInsert{name: rand.Text(), conn: connect(t, url), ended: make(chan error, 1)}
	sql := "INSERT INTO ledger VALUES ('" + s.name + "', 1) RETURNING pg_sleep(600)"
	var running sync.WaitGroup
	running.Go(func() {
		_, err := s.conn.Exec(t.Context(), sql)
		s.ended <- err
	})
	t.Cleanup(running.Wait)
	harness.Eventually(t, func() error {
		if !s.runs(t, url) {
			return errors.New("the statement does not start")
		}
		return nil
	})
	return s
}

func (s *slowInsert) runs(t *testing.T, url string) bool {
	conn := connect(t, url)
	defer conn.Close(t.Context())
	return harness.Value[bool](t, conn, "SELECT EXISTS (SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND strpos(query, $1) > 0)", s.name)
}

func (s *slowInsert) awaitError(t *testing.T) error {
	t.Helper()
	select {
	case err := <-s.ended:
		return err
	case <-time.After(harness.Timeout):
		t.Fatal("the statement still runs")
		return nil
	}
}
