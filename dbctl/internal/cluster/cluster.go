// Package cluster creates and drops the roles and databases of projects in one
// PostgreSQL cluster. It knows nothing of the catalog.
//
// A name proves nothing here. A role or database is ours only if it carries a
// marker, a comment holding its project's or branch's id, that no tenant could
// have written. Every operation can be repeated, also after a crash.
package cluster

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/url"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"axiomdb/internal/pg/pgtools"
	"axiomdb/internal/pg/pgurl"
)

const (
	// The pool serves short statements only. Long work has connections of its own.
	poolSize     = 4
	poolIdleTime = time.Minute

	// openTimeouts is how many of the URL's connect_timeout Open may take.
	openTimeouts = 3
)

// ErrNameTaken means that a role or database of the wanted name exists and is not ours.
var ErrNameTaken = errors.New("the name is taken in the cluster")

// ErrUnusable marks the error of work that a server's state has prevented or interrupted. It may pass.
var ErrUnusable = errors.New("cannot be used")

// Role is a PostgreSQL role with its real backend password.
type Role struct{ Name, Password string }

// Project names the three roles that a project's branches share.
type Project struct {
	ID                         string
	Owner, ReadWrite, ReadOnly Role
	// Added names the further roles of a dedicated server, once a copy has read them.
	Added []string
}

// Database is the database of one branch.
type Database struct{ BranchID, Name string }

// Cluster is an admin's handle on one PostgreSQL cluster. It is safe for concurrent use.
type Cluster struct {
	anyHost address
	// address is the host that was the primary at Open. Work that holds a lock there must not go on elsewhere.
	// Its connections end when pgurl finds that host replaced.
	address address
	opened  Status
	cut     context.CancelFunc // ends every connection

	tools     pgtools.Tools
	pool      *pgxpool.Pool
	major     int
	superuser bool
	dedicated bool

	// limitsTempFiles is whether the admin role may set temp_file_limit.
	limitsTempFiles bool
	hidesTimeline   atomic.Bool

	lastIdentityCheck atomic.Pointer[identityCheck]
}

// Opener opens one cluster again and again. It is not safe for concurrent use.
type Opener struct {
	FindTools pgtools.Finder

	urls pgurl.Parser // It outlasts the handles, so that a new one does not go back to a replaced primary.
}

// Open checks that the cluster, its admin role and the tools can do the
// platform's work, and closes the cluster's own databases to tenants.
func (o *Opener) Open(ctx context.Context, adminURL string) (*Cluster, error) {
	c, err := newCluster(ctx, &o.urls, adminURL)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, openTimeouts*c.anyHost.config.ConnConfig.ConnectTimeout)
	defer cancel()
	if err := c.check(ctx, o.FindTools); err != nil {
		return nil, fmt.Errorf("open cluster: %w", err)
	}
	if err := c.openPool(ctx); err != nil {
		return nil, fmt.Errorf("open cluster: %w", err)
	}
	if err := errors.Join(c.CloseToTenants(ctx, "template1", c.maintenance().database), c.takeAdminOption(ctx)); err != nil {
		c.Close()
		return nil, fmt.Errorf("open cluster: %w", err)
	}
	return c, nil
}

func newCluster(ctx context.Context, urls *pgurl.Parser, adminURL string) (*Cluster, error) {
	addr, err := parseAddress(urls, adminURL)
	if err != nil {
		return nil, err
	}
	life, cut := context.WithCancel(context.WithoutCancel(ctx))
	addr.config.ConnConfig.DialFunc = dialUntil(life, addr.config.ConnConfig.DialFunc)
	return &Cluster{anyHost: addr, cut: cut}, nil
}

func (c *Cluster) openPool(ctx context.Context) (err error) {
	config := c.address.config.Copy()
	config.ConnConfig = c.maintenance().config()
	config.MaxConns, config.MinConns, config.MaxConnIdleTime = poolSize, 0, poolIdleTime
	c.pool, err = pgxpool.NewWithConfig(ctx, config)
	return err
}

// Close ends all of the handle's connections, and does not wait long for a server that hangs.
func (c *Cluster) Close() {
	defer c.cut()
	defer time.AfterFunc(disconnectTimeout, c.cut).Stop()
	c.pool.Close()
}

func (c *Cluster) check(ctx context.Context, findTools pgtools.Finder) error {
	conn, at, err := c.connectToPrimary(ctx)
	if err != nil {
		return err
	}
	defer Disconnect(ctx, conn)
	if c.opened, err = c.readStatus(ctx, conn, at); err != nil {
		return err
	}
	c.address, c.major = at, c.opened.Primary.Major
	if err := pgtools.CheckMajor(c.major); err != nil {
		return err
	}
	if c.tools, err = findTools(c.major); err != nil {
		return err
	}

	var mayCreate, inherits bool
	err = conn.QueryRow(ctx, `
		SELECT rolsuper, rolcreatedb AND rolcreaterole, rolinherit, has_parameter_privilege('temp_file_limit', 'SET')
		FROM pg_roles WHERE rolname = current_user`).Scan(&c.superuser, &mayCreate, &inherits, &c.limitsTempFiles)
	admin := conn.Config().User
	switch {
	case err != nil:
		return err
	case c.major != c.tools.Major:
		return fmt.Errorf("it runs PostgreSQL %d but the programs in %s are of %d: install PostgreSQL %[1]d's programs and name their folder with --pg-bin",
			c.major, c.tools.Dir, c.tools.Major)
	case !c.superuser && (!mayCreate || !inherits):
		return fmt.Errorf("its admin role lacks rights: as a superuser, run ALTER ROLE %s CREATEDB CREATEROLE INHERIT", Quote(admin))
	}
	c.opened.MissingRights, err = c.missingRights(ctx, conn)
	return err
}

// CloseToTenants takes away the right to connect that PostgreSQL gives every
// role on a new database. It passes over databases that do not exist or that the
// admin role does not own.
func (c *Cluster) CloseToTenants(ctx context.Context, databases ...string) error {
	err := pgx.BeginFunc(ctx, c.pool, func(tx pgx.Tx) error {
		// Two revokes at once would fail with "tuple concurrently updated".
		if _, err := tx.Exec(ctx, `SELECT pg_advisory_xact_lock($1)`, lockKey("close databases")); err != nil {
			return err
		}
		open, err := queryNames(ctx, tx, `
			SELECT datname FROM pg_database
			WHERE datname = ANY($1) AND pg_has_role(datdba, 'USAGE') AND has_database_privilege('public', oid, 'CONNECT')`, databases)
		if err != nil || len(open) == 0 {
			return err
		}
		_, err = tx.Exec(ctx, "REVOKE ALL ON DATABASE "+quoteList(open)+" FROM PUBLIC")
		return err
	})
	if err != nil {
		return fmt.Errorf("close databases to tenants: %w", err)
	}
	return nil
}

const defaultConnectTimeout = 10 * time.Second

// address is an admin URL in the two forms that reach the same server: pgx's
// for our connections and libpq's for PostgreSQL's programs.
type address struct {
	config *pgxpool.Config
	libpq  map[string]string // holds no secret
}

func parseAddress(urls *pgurl.Parser, adminURL string) (address, error) {
	config, err := urls.Parse(adminURL)
	if err != nil {
		return address{}, fmt.Errorf("read the cluster URL: %w", err)
	}
	_, rawQuery, _ := strings.Cut(adminURL, "?")
	conn := &config.ConnConfig.Config
	if conn.Database == "" {
		conn.Database = "postgres"
	}
	if conn.ConnectTimeout == 0 {
		conn.ConnectTimeout = defaultConnectTimeout
	}

	libpq := map[string]string{"connect_timeout": strconv.Itoa(int(conn.ConnectTimeout.Seconds()))}
	if len(pgurl.Hosts(conn)) > 1 {
		libpq["target_session_attrs"] = "primary"
	}
	for pair := range strings.SplitSeq(rawQuery, "&") {
		key, escaped, _ := strings.Cut(pair, "=")
		switch key {
		case "sslmode", "sslrootcert", "sslcert", "sslkey", "sslsni", "sslnegotiation", "channel_binding":
			if libpq[key], err = url.PathUnescape(escaped); err != nil {
				return address{}, fmt.Errorf("read %s in the cluster URL: %w", key, err)
			}
		case "sslpassword":
			return address{}, errors.New("the cluster URL has sslpassword, which would show on pg_dump's command line: use a key file without a passphrase")
		}
	}
	return address{config: config, libpq: libpq}, nil
}

func (a address) hosts() []pgurl.Host { return pgurl.Hosts(&a.config.ConnConfig.Config) }

// only narrows the address to one of its hosts.
func (a address) only(host pgurl.Host) address {
	a.config, a.libpq = a.config.Copy(), maps.Clone(a.libpq)
	pgurl.Narrow(&a.config.ConnConfig.Config, host)
	a.libpq["host"], a.libpq["port"] = host.Name, strconv.Itoa(int(host.Port))
	return a
}

// dialUntil returns a dialer whose connections are cut, and which makes no more, once life ends.
func dialUntil(life context.Context, dial pgconn.DialFunc) pgconn.DialFunc {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		if life.Err() != nil {
			return nil, &net.OpError{Op: "dial", Net: network, Err: net.ErrClosed}
		}
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		defer context.AfterFunc(life, cancel)()
		conn, err := dial(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return socket{conn, context.AfterFunc(life, func() { _ = conn.Close() })}, nil
	}
}

type socket struct {
	net.Conn
	forget func() bool
}

func (s socket) Close() error {
	s.forget()
	return s.Conn.Close()
}
