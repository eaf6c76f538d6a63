package pgurl

import (
	"errors"
	"slices"

	"github.com/jackc/pgx/v5/pgconn"
)

// TimelineSQL gives a primary's timeline in hex. Unlike the control file, the name of the current WAL file shows a promotion at once.
const TimelineSQL = "left(pg_walfile_name(pg_current_wal_lsn()), 8)"

// HidesTimeline reports whether err is a server's refusal of TimelineSQL, as on some managed services.
func HidesTimeline(err error) bool {
	const undefinedFunction, noPrivilege, unsupported, wrongState = "42883", "42501", "0A000", "55000"
	refusal, refused := errors.AsType[*pgconn.PgError](err)
	_, atLogin := errors.AsType[*pgconn.ConnectError](err)
	return refused && !atLogin && slices.Contains([]string{undefinedFunction, noPrivilege, unsupported, wrongState}, refusal.Code)
}
