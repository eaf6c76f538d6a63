package runner

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"axiomdb/dbctl/internal/hosting"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/limits"
)

const (
	leaseIdleTime     = time.Minute
	leasePingInterval = 3 * time.Second
)

var errLeaseLost = errors.New("the connection that held the job's lock was lost")

// newLeasePool keeps the connections that jobs hold for minutes apart from the catalog's own pool.
func newLeasePool(ctx context.Context, catalogPool *pgxpool.Pool) (*pgxpool.Pool, error) {
	config := catalogPool.Config()
	config.MinConns, config.MaxConns, config.MaxConnIdleTime = 0, concurrentJobs, leaseIdleTime
	settings := config.ConnConfig.RuntimeParams
	settings["application_name"] = "axiomdb job"
	settings["idle_session_timeout"] = "0"
	// The locks of a worker whose machine has vanished are free in about 10 s, not in hours.
	settings["tcp_keepalives_idle"], settings["tcp_keepalives_interval"], settings["tcp_keepalives_count"] = "4", "2", "3"
	return pgxpool.NewWithConfig(ctx, config)
}

// lease is a catalog connection whose advisory locks give one worker a job. They
// end with the connection, so a worker that dies holds nothing.
type lease struct {
	conn *pgxpool.Conn
}

// claim locks the job's resource and, for a copy, one of its project's slots for
// copies. It returns the job as started, or false if it is finished or must wait.
// takeSlot is asked last, so that a job that must wait anyway takes no other's slot in the worker.
func (l lease) claim(ctx context.Context, job db.Job, t Task, takeSlot func() bool) (started db.Job, claimed bool, err error) {
	err = catalog.InTx(ctx, l.conn, func(tx catalog.Tx) error {
		// One claim at a time, so that the locks of one that fails never turn another away.
		if err := tx.LockUntilCommit(ctx, "claims/"+job.ProjectID); err != nil {
			return err
		}
		if claimed, err = tryLocks(ctx, tx, job, t); err != nil {
			return err
		}
		if claimed = claimed && takeSlot(); !claimed {
			return tx.UnlockSession(ctx)
		}
		started, err = tx.StartJob(ctx, job.ID)
		return err
	})
	if err != nil {
		return db.Job{}, false, fmt.Errorf("claim job: %w", err)
	}
	return started, claimed, nil
}

func tryLocks(ctx context.Context, tx catalog.Tx, job db.Job, t Task) (bool, error) {
	if t.Unordered {
		return tryOwnLock(ctx, tx, job.ID)
	}
	resource := job.ProjectID
	if job.BranchID != nil {
		resource = *job.BranchID
	}
	if locked, err := tx.TryLockSession(ctx, "resource/"+resource); err != nil || !locked {
		return false, err
	}
	if next, err := tx.IsJobNext(ctx, job.ID); err != nil || !next || !t.Copies {
		return next, err
	}
	first := 0
	if t.Class == Rows {
		first = 1 // One slot is left to schema copies, which are over in seconds.
	}
	for n := first; n < limits.Defaults().MaxCopies; n++ {
		if locked, err := tx.TryLockSession(ctx, fmt.Sprintf("copies/%s/%d", job.ProjectID, n)); err != nil || locked {
			return locked, err
		}
	}
	return false, nil
}

func tryOwnLock(ctx context.Context, tx catalog.Tx, jobID string) (bool, error) {
	if locked, err := tx.TryLockSession(ctx, "resource/"+jobID); err != nil || !locked {
		return false, err
	}
	job, err := tx.GetJob(ctx, jobID)
	return err == nil && job.FinishedAt == nil, err
}

// guard runs work, and cancels it if the lease is lost, since another worker may then
// take the job. The lease's connection is busy until guard returns.
func (l lease) guard(ctx context.Context, work func(context.Context) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	var watcher sync.WaitGroup
	defer watcher.Wait()
	defer cancel(nil)
	watcher.Go(func() {
		l.awaitLoss(ctx)
		cancel(errLeaseLost)
	})
	err := work(ctx)
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}

// awaitLoss returns when ctx or the connection ends, or the catalog stops answering on it:
// after a failover, the old primary may never say that its locks no longer count.
func (l lease) awaitLoss(ctx context.Context) {
	conn := l.conn.Conn().PgConn()
	for {
		quiet, cancel := context.WithTimeout(ctx, leasePingInterval)
		_ = conn.WaitForNotification(quiet) // Nothing is listened for.
		cancel()
		if ctx.Err() != nil {
			return
		}
		// Not under ctx, whose end would cost the connection, and so the result of the work.
		ping, cancel := context.WithTimeout(context.WithoutCancel(ctx), catalog.Timeout)
		err := conn.Ping(ping)
		cancel()
		if err != nil {
			return
		}
	}
}

// Class is a sort of job of which a worker runs only so many at once, so that slow ones never take every slot.
type Class int

// The classes.
const (
	Quick Class = iota
	Rows        // jobs that take as long as a database is large
	Store       // jobs that take as long as a bucket is silent
)

const (
	// quickJobs is several times the copies of one project, so that a busy one leaves room.
	quickJobs = 10
	// RowsJobs is twice what one project may have, and twice what the backup schedule starts.
	RowsJobs  = 4
	storeJobs = 2

	concurrentJobs = quickJobs + RowsJobs + storeJobs
)

// limits gives quick jobs every slot of a worker that the others leave. One of several hosts never gets all, in case it hangs.
func (c Class) limits() (ofWorker, ofHost int) {
	switch c {
	case Rows:
		return RowsJobs, RowsJobs - 1
	case Store:
		return storeJobs, storeJobs
	}
	return concurrentJobs, quickJobs
}

// slots counts a worker's running jobs.
type slots struct {
	mu    sync.Mutex
	taken map[slot]int
}

type slot struct {
	class Class
	host  hosting.Host // nil for the worker as a whole
}

func (s *slots) take(class Class, host hosting.Host, onlyHost bool) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	ofWorker, ofHost := class.limits()
	if s.taken[slot{class, nil}] >= ofWorker || !onlyHost && s.taken[slot{class, host}] >= ofHost {
		return false
	}
	s.taken[slot{class, nil}]++
	s.taken[slot{class, host}]++
	return true
}

func (s *slots) free(class Class, host hosting.Host) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, key := range []slot{{class, nil}, {class, host}} {
		if s.taken[key]--; s.taken[key] == 0 {
			delete(s.taken, key)
		}
	}
}
