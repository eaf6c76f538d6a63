// Package tenant connects the control plane to a branch's database, logged in as
// one of the project's roles. PostgreSQL then enforces that role's rights itself.
//
// Make one Server for each cluster, or one Host for each host, and a Login for each request:
//
//	server, err := tenant.NewServer(clusterURL)
//	login := server.Login(databaseName, roleName, key.BackendPassword(projectID, roleName))
//
// Whatever takes a Login can fail with the errors of this package. Test with errors.Is.
package tenant

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"axiomdb/internal/catalog/servers"
	"axiomdb/internal/pg/pgurl"
	"axiomdb/internal/pgdefaults"
)

const (
	connectTimeout = 10 * time.Second

	// maxMessageBytes bounds what one row of a catalog can make us allocate.
	maxMessageBytes = 16 << 20
)

// Server is safe for concurrent use. It holds no connection between calls.
type Server struct {
	admin     *pgx.ConnConfig
	slots     *slots
	dedicated *servers.Dedicated // nil for a cluster
}

// Host holds the limit on connections that the dedicated servers of one host share.
type Host struct{ slots *slots }

// NewHost returns a Host with no connections.
func NewHost() Host { return Host{slots: newSlots()} }

// Server returns one of the host's servers. It is cheap, and need not be kept.
func (h Host) Server(dedicated *servers.Dedicated) (*Server, error) {
	admin, err := dedicated.Config()
	if err != nil {
		return nil, err
	}
	admin.MaxProtocolMessageBodyLen = maxMessageBytes
	return &Server{admin: admin, slots: h.slots, dedicated: dedicated}, nil
}

// NewServer takes the URL of the cluster's admin, whose login serves only to end backends and to read sizes and settings.
func NewServer(adminURL string) (*Server, error) {
	config, err := pgurl.Parse(adminURL)
	if err != nil {
		return nil, fmt.Errorf("read the cluster's URL: %w", err)
	}
	admin := config.ConnConfig
	if admin.Database == "" {
		admin.Database = "postgres"
	}
	admin.MaxProtocolMessageBodyLen = maxMessageBytes
	admin.RuntimeParams = map[string]string{"application_name": "axiomdb", "search_path": "pg_catalog"}
	return &Server{admin: admin, slots: newSlots()}, nil
}

func (s *Server) connect(ctx context.Context, config *pgx.ConnConfig, wake servers.Wake) (*pgx.Conn, error) {
	if s.dedicated != nil {
		return s.dedicated.Connect(ctx, wake, config)
	}
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	return pgx.ConnectConfig(ctx, config)
}

// Sizes returns the bytes of those databases that exist, by name. It wakes no server.
func (s *Server) Sizes(ctx context.Context, databases []string) (map[string]int64, error) {
	conn, err := s.connect(ctx, s.admin, servers.NoWake)
	if err != nil {
		return nil, err
	}
	defer disconnect(ctx, conn)
	sizes := map[string]int64{}
	var name string
	var size int64
	rows, _ := conn.Query(ctx, "SELECT datname, coalesce(pg_database_size(oid), 0) FROM pg_database WHERE datname = ANY ($1)", databases)
	_, err = pgx.ForEachRow(rows, []any{&name, &size}, func() error {
		sizes[name] = size
		return nil
	})
	return sizes, err
}

func (s *Server) settings(ctx context.Context) (pgdefaults.Settings, error) {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	conn, err := s.connect(ctx, s.admin, servers.NoWake)
	if err != nil {
		return nil, err
	}
	defer disconnect(ctx, conn)
	return pgdefaults.OfCluster(ctx, conn)
}

// Login is a way into one database as one role.
type Login struct {
	server                   *Server
	database, role, password string
	confirm                  func(context.Context) error
	onMain                   bool
	pgSettings               map[string]string // main's
}

// Login takes PostgreSQL's names, and the password that the role has in the cluster.
func (s *Server) Login(database, role, password string) Login {
	return Login{server: s, database: database, role: role, password: password}
}

// Confirming returns a Login that calls confirm when it has connected, and uses no connection that confirm
// objects to. A name can pass to another database while a caller waits for its turn.
func (l Login) Confirming(confirm func(context.Context) error) Login {
	l.confirm = confirm
	return l
}

// OnMain returns a Login into a project's main branch, which has these pg_settings. Its sessions may use the
// connections that are kept for main. In a cluster, they start with the settings of package pgdefaults.
func (l Login) OnMain(pgSettings map[string]string) Login {
	l.onMain, l.pgSettings = true, pgSettings
	return l
}

// String leaves out the password.
func (l Login) String() string { return l.role + " in " + l.database }

// Connect lends use a connection, and closes it afterwards. The settings go in the
// startup message, where they outrank those stored for the role or the database.
func (l Login) Connect(ctx context.Context, settings map[string]string, use func(*pgx.Conn) error) error {
	release, err := l.server.slots.acquire(ctx, l.role, l.onMain)
	if err != nil {
		return err
	}
	defer release()

	config := l.server.admin.Copy()
	config.Database, config.User, config.Password = l.database, l.role, l.password
	config.RuntimeParams = map[string]string{
		"application_name":                 "axiomdb console",
		"client_encoding":                  "UTF8",
		"standard_conforming_strings":      "on",
		"client_connection_check_interval": "1s",
	}
	maps.Copy(config.RuntimeParams, settings)
	if l.onMain && l.server.dedicated == nil {
		ofCluster, err := l.server.settings(ctx)
		if err != nil {
			return cmp.Or(context.Cause(ctx), fmt.Errorf("%w: %w", ErrUnavailable, err))
		}
		config.RuntimeParams["options"] = pgdefaults.OfMain(ofCluster, l.pgSettings).Options()
	}
	conn, err := l.server.connect(ctx, config, servers.MayWake)
	if err != nil {
		return loginError(ctx, l, err)
	}
	defer disconnect(ctx, conn)
	if l.confirm != nil {
		confirming, cancel := context.WithTimeout(ctx, connectTimeout)
		defer cancel()
		if err := l.confirm(confirming); err != nil {
			return fmt.Errorf("%w: %w", ErrUnavailable, err)
		}
	}
	return use(conn)
}

func loginError(ctx context.Context, l Login, err error) error {
	switch {
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case hasCode(err, invalidPassword):
		return fmt.Errorf("log in as %s: %w", l, ErrPasswordChanged)
	default:
		return fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
}

func disconnect(ctx context.Context, conn *pgx.Conn) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	conn.Close(ctx)
}

const (
	terminateTimeout = 5 * time.Second
	exitPoll         = 10 * time.Millisecond
)

// Terminate ends a backend of this login and waits until it is gone, even if ctx has
// ended. Unlike a cancel, this cannot be caught. It logs in as the admin, since a role
// can change its own password. connected is a time when the backend already existed,
// which tells it from a later one with the same process id.
func (l Login) Terminate(ctx context.Context, pid uint32, connected time.Time) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), terminateTimeout)
	defer cancel()
	admin, err := l.server.connect(ctx, l.server.admin, servers.NoWake)
	for err != nil && ctx.Err() == nil { // The server may be full for a moment.
		if errors.Is(err, servers.ErrAsleep) {
			return nil
		}
		time.Sleep(10 * exitPoll)
		admin, err = l.server.connect(ctx, l.server.admin, servers.NoWake)
	}
	if err != nil {
		return fmt.Errorf("end backend %d: %w: %w", pid, ErrUnavailable, err)
	}
	defer disconnect(ctx, admin)
	for {
		found, err := admin.Exec(ctx, `
			SELECT pg_terminate_backend(pid) FROM pg_stat_activity
			WHERE pid = $1 AND usename = $2 AND backend_start <= clock_timestamp() - $3::interval`,
			pid, l.role, time.Since(connected)-time.Second) // The second allows for a clock that is being adjusted.
		if err != nil {
			return fmt.Errorf("end backend %d: %w: %w", pid, ErrUnavailable, err)
		}
		if found.RowsAffected() == 0 {
			return nil
		}
		time.Sleep(exitPoll)
	}
}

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
