package recovery

import (
	"errors"
	"fmt"
	"io/fs"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"axiomdb/internal/diskspace"
	"axiomdb/internal/store"
)

func TestAFullDiskOrAnOutageIsNoLoss(t *testing.T) {
	for cause, want := range map[error]bool{
		diskspace.ErrFull:                   true,
		&fs.PathError{Err: syscall.ENOSPC}:  true,
		&pgconn.PgError{Code: "53100"}:      true,
		&pgconn.PgError{Code: "57P01"}:      true,
		&pgconn.PgError{Code: "0A000"}:      false,
		store.ErrDamaged:                    false,
		errors.New("pg_restore has failed"): false,
	} {
		if isPassing(fmt.Errorf("restore: %w", cause)) != want {
			t.Errorf("%v: want %t", cause, want)
		}
	}
}
