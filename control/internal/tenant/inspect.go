package tenant

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgproto3"
)

const (
	inspectTimeout = 30 * time.Second

	// busyTimeout is for how long attempts may fail before the caller hears of it.
	busyTimeout    = 3 * time.Second
	busyPause      = 100 * time.Millisecond
	fewestAttempts = 4
)

// ErrAgain asks Inspect for a newer snapshot. Asked for too long, Inspect gives up with ErrBusy.
var ErrAgain = fmt.Errorf("%w", ErrBusy)

// Inspect runs read in a transaction with one snapshot, and rolls it back. Settings
// are fixed, so that equal definitions print alike and no name resolves to a tenant's
// object. If read meets a lock or a concurrent change, or returns ErrAgain, it is run again.
func (l Login) Inspect(ctx context.Context, read func(context.Context, pgx.Tx) error) error {
	return l.Connect(ctx, inspectionSettings(), func(conn *pgx.Conn) error {
		ctx, cancel := context.WithTimeoutCause(ctx, inspectTimeout, fmt.Errorf("%w: it took over %s", ErrTooLarge, inspectTimeout))
		defer cancel()
		if major, _ := strconv.Atoi(fmt.Sprintf("%.2s", conn.PgConn().ParameterStatus("server_version"))); major >= 17 {
			if _, err := conn.Exec(ctx, "SET transaction_timeout = 0"); err != nil {
				return inspectionError(ctx, conn, err)
			}
		}
		for attempt, start := 1, time.Now(); ; attempt++ {
			err := inspectionError(ctx, conn, inspectOnce(ctx, conn, read))
			if !errors.Is(err, ErrBusy) || attempt >= fewestAttempts && time.Since(start) > busyTimeout {
				return err
			}
			if !errors.Is(err, ErrAgain) {
				time.Sleep(busyPause)
			}
		}
	})
}

func inspectOnce(ctx context.Context, conn *pgx.Conn, read func(context.Context, pgx.Tx) error) error {
	tx, err := conn.BeginTx(ctx, pgx.TxOptions{IsoLevel: pgx.RepeatableRead, AccessMode: pgx.ReadWrite})
	if err != nil {
		return err
	}
	defer tx.Rollback(ctx)
	return read(ctx, tx)
}

func inspectionError(ctx context.Context, conn *pgx.Conn, err error) error {
	// The functions that print definitions see the newest catalog, whatever the
	// snapshot. These are their ways of saying that an object has just been dropped.
	vanished := hasCode(err, "XX000", "42P01", "42703", "42704", "42883", "3F000")
	_, oversize := errors.AsType[*pgproto3.ExceededMaxBodyLenErr](err)
	switch {
	case err == nil || errors.Is(err, ErrTooLarge):
		return err
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case oversize:
		return fmt.Errorf("%w: one definition has over %d MiB", ErrTooLarge, maxMessageBytes>>20)
	case conn.IsClosed() || hasCode(err, queryCanceled):
		return fmt.Errorf("%w: %w", ErrUnavailable, err)
	case IsLocked(err) || vanished:
		return fmt.Errorf("%w: %w", ErrBusy, err)
	default:
		return err
	}
}

func inspectionSettings() map[string]string {
	return map[string]string{
		"role":                    "none",
		"search_path":             "pg_catalog,pg_temp",
		"local_preload_libraries": "",

		// Well below deadlock_timeout, so that we give way before a migration is made to.
		"lock_timeout":                        "200ms",
		"statement_timeout":                   "0",
		"idle_in_transaction_session_timeout": "0",
		"idle_session_timeout":                "0",
		"exit_on_error":                       "off",
		"client_min_messages":                 "error",
		"check_function_bodies":               "off",
		"jit":                                 "off",

		"DateStyle":             "ISO,MDY",
		"IntervalStyle":         "postgres",
		"TimeZone":              "UTC",
		"extra_float_digits":    "3",
		"bytea_output":          "hex",
		"lc_monetary":           "C",
		"array_nulls":           "on",
		"transform_null_equals": "off",
		"quote_all_identifiers": "off",
		"xmloption":             "content",
	}
}
