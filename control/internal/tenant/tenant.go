// Package tenant connects the control plane to a branch's database, logged in as
// one of the project's roles. PostgreSQL then enforces that role's rights itself.
//
// Make one Cluster for each address, and a Login for each request:
//
//	cluster, err := tenant.NewCluster(clusterURL)
//	login := cluster.Login(databaseName, roleName, key.BackendPassword(projectID, roleName))
//
// Whatever takes a Login can fail with the errors of this package. Test with errors.Is.
package tenant

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"time"

	"github.com/jackc/pgx/v5"

	"axiomdb/internal/pg/pgurl"
	"axiomdb/internal/pgdefaults"
)

const (
	connectTimeout = 10 * time.Second

	// maxMessageBytes bounds what one row of a catalog can make us allocate.
	maxMessageBytes = 16 << 20
)

// Cluster is safe for concurrent use. It holds no connection between calls.
type Cluster struct {
	admin *pgx.ConnConfig
	slots *slots
}

// NewCluster takes the URL of the cluster's admin, whose login serves only to end backends and to read sizes and settings.
func NewCluster(adminURL string) (*Cluster, error) {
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
	return &Cluster{admin: admin, slots: newSlots()}, nil
}

// Sizes returns the bytes of those databases that exist, by name.
func (c *Cluster) Sizes(ctx context.Context, databases []string) (map[string]int64, error) {
	conn, err := pgx.ConnectConfig(ctx, c.admin)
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

func (c *Cluster) settings(ctx context.Context) (pgdefaults.Settings, error) {
	conn, err := pgx.ConnectConfig(ctx, c.admin)
	if err != nil {
		return nil, err
	}
	defer disconnect(ctx, conn)
	return pgdefaults.OfCluster(ctx, conn)
}

// Login is a way into one database as one role.
type Login struct {
	cluster                  *Cluster
	database, role, password string
	confirm                  func(context.Context) error
	onMain                   bool
	pgSettings               map[string]string // main's
}

// Login takes PostgreSQL's names, and the password that the role has in the cluster.
func (c *Cluster) Login(database, role, password string) Login {
	return Login{cluster: c, database: database, role: role, password: password}
}

// Confirming returns a Login that calls confirm when it has connected, and uses no connection that confirm
// objects to. A name can pass to another database while a caller waits for its turn.
func (l Login) Confirming(confirm func(context.Context) error) Login {
	l.confirm = confirm
	return l
}

// OnMain returns a Login into a project's main branch, which has these pg_settings. Its sessions
// start with the settings of package pgdefaults, and may use the connections that are kept for main.
func (l Login) OnMain(pgSettings map[string]string) Login {
	l.onMain, l.pgSettings = true, pgSettings
	return l
}

// String leaves out the password.
func (l Login) String() string { return l.role + " in " + l.database }

// Connect lends use a connection, and closes it afterwards. The settings go in the
// startup message, where they outrank those stored for the role or the database.
func (l Login) Connect(ctx context.Context, settings map[string]string, use func(*pgx.Conn) error) error {
	release, err := l.cluster.slots.acquire(ctx, l.role, l.onMain)
	if err != nil {
		return err
	}
	defer release()

	config := l.cluster.admin.Copy()
	config.Database, config.User, config.Password = l.database, l.role, l.password
	config.RuntimeParams = map[string]string{
		"application_name":                 "axiomdb console",
		"client_encoding":                  "UTF8",
		"standard_conforming_strings":      "on",
		"client_connection_check_interval": "1s",
	}
	maps.Copy(config.RuntimeParams, settings)
	connecting, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	if l.onMain {
		ofCluster, err := l.cluster.settings(connecting)
		if err != nil {
			return cmp.Or(context.Cause(ctx), fmt.Errorf("%w: %w", ErrUnavailable, err))
		}
		config.RuntimeParams["options"] = pgdefaults.OfMain(ofCluster, l.pgSettings).Options()
	}
	conn, err := pgx.ConnectConfig(connecting, config)
	if err != nil {
		return loginError(ctx, l, err)
	}
	defer disconnect(ctx, conn)
	if l.confirm != nil {
		if err := l.confirm(connecting); err != nil {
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
