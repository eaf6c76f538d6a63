package pgcopy

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/internal/pulse"
)

// SQLSTATE codes.
const (
	invalidParameter      = "22023"
	notNullViolation      = "23502"
	undefinedFunction     = "42883"
	invalidDefinition     = "42P17"
	undefinedSchema       = "3F000"
	serializationFailure  = "40001"
	deadlockDetected      = "40P01"
	insufficientPrivilege = "42501"
	undefinedObject       = "42704"
	wrongObjectType       = "42809"
	undefinedTable        = "42P01"
	notPopulated          = "55000"
	lockNotAvailable      = "55P03"
	adminShutdown         = "57P01"
	internalError         = "XX000"
)

const (
	// While it waits for one table a copy holds others, so it lets go of all of
	// them well before it would have to give way.
	lockTimeout = "300ms"
	relockPause = 100 * time.Millisecond

	// userSchema is a condition on n, a row of pg_namespace.
	userSchema = `n.nspname !~ '^pg_' AND n.nspname <> 'information_schema'`

	// userTables has the tables that pg_dump dumps, as c, and their schemas, as n.
	userTables = `pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
		WHERE c.relkind IN ('r', 'p') AND ` + userSchema + `
		AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = 'pg_class'::regclass AND objid = c.oid AND deptype = 'e')`
)

var errTablesChanged = errors.New("the list of tables changed")

// lockAndSnapshot leaves conn in a transaction that has locked every table, and
// exports its snapshot. The locks come first: to an older snapshot, a table that
// has since been rewritten looks empty.
func (c copier) lockAndSnapshot(ctx context.Context, conn *pgx.Conn, hasReader bool) (snapshot string, readerDumps bool, err error) {
	deadline := time.Now().Add(c.lockWait)
	for {
		snapshot, err = tryLockAndSnapshot(ctx, conn)
		if err == nil && hasReader {
			readerDumps, err = c.readerSeesAll(ctx, conn)
		}
		if err == nil && c.scope != someRows {
			err = c.pinSequences(ctx, conn, !readerDumps)
		}
		if err == nil {
			_, err = conn.Exec(ctx, "SET TRANSACTION READ ONLY")
			return snapshot, readerDumps, err
		}
		if !errors.Is(err, errTablesChanged) && !cluster.HasCode(err, lockNotAvailable, deadlockDetected, undefinedTable, undefinedSchema, serializationFailure) {
			return "", false, fmt.Errorf("lock tables: %w", err)
		}
		if time.Now().After(deadline) {
			return "", false, c.lockWaitError()
		}
		if _, err := conn.Exec(ctx, "ROLLBACK"); err != nil {
			return "", false, err
		}
		if err := pulse.Sleep(ctx, relockPause); err != nil {
			return "", false, err
		}
	}
}

func tryLockAndSnapshot(ctx context.Context, conn *pgx.Conn) (string, error) {
	var lock string
	err := conn.QueryRow(ctx, `
		SELECT coalesce('LOCK TABLE ' || string_agg(format('ONLY %I.%I', n.nspname, c.relname), ', ' ORDER BY c.oid) || ' IN ACCESS SHARE MODE;', '')
		FROM `+userTables).Scan(&lock)
	if err != nil {
		return "", err
	}
	// None of these statements takes the transaction's snapshot.
	_, err = conn.Exec(ctx, `BEGIN ISOLATION LEVEL REPEATABLE READ;
		SET LOCAL lock_timeout = '`+lockTimeout+`';`+lock+`SET LOCAL lock_timeout = 0`)
	if err != nil {
		return "", err
	}
	var snapshot string
	var unlocked bool
	err = conn.QueryRow(ctx, `
		SELECT pg_export_snapshot(), EXISTS (
			SELECT c.oid FROM `+userTables+`
			EXCEPT SELECT relation FROM pg_locks WHERE pid = pg_backend_pid())`).Scan(&snapshot, &unlocked)
	if err == nil && unlocked {
		return "", errTablesChanged
	}
	return snapshot, err
}
