package tenant

import (
	"errors"
	"slices"

	"github.com/jackc/pgx/v5/pgconn"
)

// The texts of these errors are fit for callers of the API. What wraps them is for the log.
var (
	// ErrPasswordChanged lasts until the worker is asked to restore the project's passwords.
	ErrPasswordChanged = errors.New("the role's password was changed with SQL and is being restored: try again")
	// ErrUnavailable means that the cluster is down or full, or that the database was renamed, replaced or dropped.
	ErrUnavailable = errors.New("the branch's database cannot be reached: try again")
	// ErrCrowded means that no connection became free in time.
	ErrCrowded = errors.New("too many queries, table listings and diffs are running: try again")
	// ErrBusy means that a migration's locks or changes kept a catalog from being read.
	ErrBusy = errors.New("the branch is busy with schema changes: end the open migration, then try again")
	// ErrTooLarge means that a catalog cannot be read within the limits of time and memory.
	ErrTooLarge = errors.New("the branch's schema is too large to be read within the limits")
)

const (
	invalidPassword  = "28P01"
	lockNotAvailable = "55P03"
	deadlockDetected = "40P01"
	queryCanceled    = "57014"
)

func hasCode(err error, codes ...string) bool {
	pgErr, ok := errors.AsType[*pgconn.PgError](err)
	return ok && slices.Contains(codes, pgErr.Code)
}

// IsLocked reports whether a statement gave up waiting for a lock.
func IsLocked(err error) bool { return hasCode(err, lockNotAvailable, deadlockDetected) }
