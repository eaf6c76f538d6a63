package catalog

import (
	"errors"
	"io"
	"net"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

const (
	undefinedTable      = "42P01"
	deadlockDetected    = "40P01"
	connectionException = "08"
)

// IsNotFound reports whether a query for one row found none.
func IsNotFound(err error) bool { return errors.Is(err, pgx.ErrNoRows) }

// Violates reports whether the constraint or unique index of this name refused a change.
func Violates(err error, constraint string) bool {
	refusal, ok := errors.AsType[*pgconn.PgError](err)
	return ok && refusal.ConstraintName == constraint
}

// IsUndefinedTable reports whether a query needs a table that the catalog of an earlier release lacks.
func IsUndefinedTable(err error) bool { return hasCode(err, undefinedTable) }

// IsDeadlock reports whether PostgreSQL undid a transaction to let another go on, so that it is worth repeating.
func IsDeadlock(err error) bool { return hasCode(err, deadlockDetected) }

// IsUnavailable reports whether err says that a PostgreSQL server is down,
// restarting, full or out of reach, so that the same call may work later.
func IsUnavailable(err error) bool {
	var connect *pgconn.ConnectError
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok {
		switch refusal.Code {
		case "55000": // at login, a database that is closed to connections
			return errors.As(err, &connect)
		case "57P01", "57P02", "57P03", "53300", "25006": // shutdown, crash, starting, no free connection, standby
			return true
		}
		return strings.HasPrefix(refusal.Code, connectionException)
	}
	var network *net.OpError
	return errors.As(err, &connect) || errors.As(err, &network) ||
		errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF) || errors.Is(err, pgconn.ErrConnClosed)
}

func hasCode(err error, code string) bool {
	refusal, ok := errors.AsType[*pgconn.PgError](err)
	return ok && refusal.Code == code
}
