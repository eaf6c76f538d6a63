package diskguard

import (
	"context"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"axiomdb/internal/names"
)

// session is a backend of a project's role, or one that is creating a database.
type session struct {
	PID      uint32
	Leader   uint32 // the PID of the client's backend, which differs for a parallel worker
	OID      uint32 // of its database
	Database string
	Role     string

	Used             bool // since the sessions were last listed
	Writing          bool
	CreatingDatabase bool
	LoggingFor       time.Duration // the age of its statement, if that may be writing WAL
}

func (s session) isOnMain() bool {
	project, _, ok := names.ParseRole(s.Role)
	return ok && project.Database(names.MainSlug) == s.Database
}

// admin is the superuser's connection. It is opened before space is short, since a login takes time and can fail on a full disk.
type admin struct {
	url      string
	conn     *pgx.Conn
	listedAt time.Time
}

func (a *admin) connect(ctx context.Context) error {
	if a.conn != nil && !a.conn.IsClosed() {
		return nil
	}
	config, err := pgx.ParseConfig(a.url)
	if err != nil {
		return err
	}
	config.RuntimeParams = map[string]string{
		"application_name": "axiomdb disk guard", "idle_session_timeout": "0", "jit": "off",
		// Nothing may keep the guard waiting: neither a project's transaction nor a busy disk.
		"lock_timeout": "50ms", "synchronous_commit": "off",
	}
	a.conn, err = pgx.ConnectConfig(ctx, config)
	return err
}

func (a *admin) disconnect(ctx context.Context) {
	if a.conn != nil {
		_ = a.conn.Close(ctx)
	}
}

func (a *admin) exec(ctx context.Context, sql string, args ...any) error {
	if err := a.connect(ctx); err != nil {
		return err
	}
	_, err := a.conn.Exec(ctx, sql, args...)
	return err
}

func (a *admin) sessions(ctx context.Context) ([]session, error) {
	if err := a.connect(ctx); err != nil {
		return nil, err
	}
	now := time.Now()
	// The lock shows a CREATE DATABASE, whatever comments lead its text. The worker's counts too, as it can copy a large template.
	rows, _ := a.conn.Query(ctx, `
		SELECT pid, coalesce(leader_pid, pid), datid, datname, usename,
		       coalesce(state <> 'idle' OR state_change >= $1, true), backend_xid IS NOT NULL, creating,
		       CASE WHEN state = 'active' AND (backend_xid IS NOT NULL OR wait_event ILIKE 'wal%') THEN now() - query_start ELSE '0' END
		FROM pg_stat_activity, coalesce(state = 'active' AND query !~* '^\s*(drop|alter)\s' AND pid IN (
		         SELECT pid FROM pg_locks WHERE relation = 'pg_database'::regclass AND mode = 'RowExclusiveLock'), false) creating
		WHERE datname IS NOT NULL AND (usename <> current_user OR creating AND query ^@ 'CREATE DATABASE')`, a.listedAt)
	sessions, err := pgx.CollectRows(rows, pgx.RowToStructByPos[session])
	if err != nil {
		return nil, fmt.Errorf("list sessions: %w", err)
	}
	a.listedAt = now
	return sessions, nil
}

// walWritten returns the position in the WAL, in bytes.
func (a *admin) walWritten(ctx context.Context) (bytes int64, err error) {
	if err = a.connect(ctx); err == nil {
		err = a.conn.QueryRow(ctx, "SELECT (pg_current_wal_insert_lsn() - '0/0')::bigint").Scan(&bytes)
	}
	return bytes, err
}

// end does not merely cancel: a function can catch that, and temporary tables outlive it.
func (a *admin) end(ctx context.Context, pids []uint32) error {
	return a.exec(ctx, "SELECT pg_terminate_backend(pid) FROM unnest($1::int[]) pid", pids)
}

// close refuses the logins of all but superusers, and ends their sessions.
func (a *admin) close(ctx context.Context, database string) error {
	if err := a.limitConnections(ctx, database, 0); err != nil {
		return err
	}
	return a.exec(ctx, "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = $1 AND usename <> current_user", database)
}

// openAllBut also opens what an earlier run left closed.
func (a *admin) openAllBut(ctx context.Context, oids []uint32) error {
	if err := a.connect(ctx); err != nil {
		return err
	}
	rows, _ := a.conn.Query(ctx, "SELECT datname FROM pg_database WHERE datconnlimit = 0 AND oid <> ALL(coalesce($1::oid[], '{}'))", oids)
	closed, err := pgx.CollectRows(rows, pgx.RowTo[string])
	for _, database := range closed {
		if failure := a.limitConnections(ctx, database, -1); failure != nil {
			err = failure
		}
	}
	return err
}

func (a *admin) limitConnections(ctx context.Context, database string, limit int) error {
	if err := a.exec(ctx, fmt.Sprintf("ALTER DATABASE %s CONNECTION LIMIT %d", pgx.Identifier{database}.Sanitize(), limit)); err != nil {
		return fmt.Errorf("set the connection limit of %q: %w", database, err)
	}
	return nil
}
