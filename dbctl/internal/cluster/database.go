package cluster

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/jackc/pgx/v5"

	"axiomdb/internal/pulse"
)

const (
	branchMarkerPrefix = "AxiomDB branch "

	// platformDatabases are those that no tenant could have created or commented
	// on: a tenant can choose a name and a comment, but not such an owner.
	// Where a project's own role may create roles, CREATEROLE proves nothing.
	// PostgreSQL marks a database whose drop was interrupted with a limit of -2.
	platformDatabases = `(
		SELECT d.*, shobj_description(d.oid, 'pg_database') AS marker, d.datconnlimit = -2 AS half_dropped
		FROM pg_database d JOIN pg_roles r ON r.oid = d.datdba WHERE r.rolsuper OR r.rolname = session_user OR r.rolcreaterole AND NOT EXISTS (
			SELECT FROM pg_roles WHERE rolcreaterole AND starts_with(shobj_description(oid, 'pg_authid'), '` + projectMarkerPrefix + `')))`

	dropAttempts = 5
	dropPause    = 200 * time.Millisecond
)

// ErrNoDatabase means that a branch has no database in the cluster.
var ErrNoDatabase = errors.New("the branch has no database in the cluster")

func (d Database) marker() string { return branchMarkerPrefix + d.BranchID }

// buildPrefix starts the names of the branch's unfinished databases.
func (d Database) buildPrefix() string { return "axiomdb_build_" + d.BranchID + "-" }

// CreateEmptyDatabase creates a branch that holds only an empty schema public.
func (c *Cluster) CreateEmptyDatabase(ctx context.Context, p Project, d Database) error {
	err := c.Build(ctx, p, d, func(b *Build) error {
		if err := b.Create(ctx, Locale{}); err != nil {
			return err
		}
		return b.Admin().Exec(ctx, p.OwnPublicSchemaSQL()+p.defaultPrivilegesSQL()+p.publicUsageSQL())
	})
	if err != nil {
		return fmt.Errorf("create database %s: %w", d.Name, err)
	}
	return nil
}

// Find returns the present name and the locale of a branch's database.
func (c *Cluster) Find(ctx context.Context, d Database) (string, Locale, error) {
	at, err := c.Locate(ctx, d)
	return at.Name, at.Locale, err
}

// DropDatabase drops the branch's database, whatever it is called by now, any
// unfinished one and its spare. It ends their sessions. Retired ones stay.
func (c *Cluster) DropDatabase(ctx context.Context, d Database) error {
	err := c.withBranchLock(ctx, d, func(conn *pgx.Conn) error {
		databases, err := queryNames(ctx, conn,
			`SELECT datname FROM `+platformDatabases+` d WHERE marker = $1 OR starts_with(datname, $2)`, d.marker(), d.buildPrefix())
		if err != nil {
			return err
		}
		if err := dropDatabases(ctx, conn, databases...); err != nil {
			return err
		}
		return c.dropSparesOf(ctx, conn, d)
	})
	if err != nil {
		return fmt.Errorf("drop database %s: %w", d.Name, err)
	}
	return nil
}

// withBranchLock runs work on a connection that holds the branch's lock. A
// backend keeps its locks until its statement ends, so work also waits for a
// CREATE DATABASE whose client has crashed.
func (c *Cluster) withBranchLock(ctx context.Context, d Database, work func(*pgx.Conn) error) error {
	return c.maintenance().withLock(ctx, "branch", d.BranchID, work)
}

func (l Login) withLock(ctx context.Context, noun, id string, work func(*pgx.Conn) error) error {
	conn, err := l.Connect(ctx)
	if err != nil {
		return err
	}
	defer Disconnect(ctx, conn)
	// The holder may be a copy that takes minutes, so only ctx bounds this wait.
	if _, err := conn.Exec(ctx, fmt.Sprintf("SET LOCAL lock_timeout = 0; SELECT pg_advisory_lock(%d)", lockKey(noun, id))); err != nil {
		return fmt.Errorf("wait for other work on the %s: %w", noun, err)
	}
	return work(conn)
}

// dropLeftovers drops what an interrupted build or drop of the branch left.
func dropLeftovers(ctx context.Context, conn *pgx.Conn, d Database) error {
	databases, err := queryNames(ctx, conn,
		`SELECT datname FROM `+platformDatabases+` d WHERE (marker = $1 AND half_dropped) OR starts_with(datname, $2)`, d.marker(), d.buildPrefix())
	if err != nil {
		return err
	}
	return dropDatabases(ctx, conn, databases...)
}

func dropDatabases(ctx context.Context, conn *pgx.Conn, databases ...string) error {
	for _, name := range databases {
		if err := forceDrop(ctx, conn, name); err != nil {
			return err
		}
	}
	return nil
}

// forceDrop needs no guard against new clients: DROP DATABASE keeps them waiting
// before it ends the present ones. It tries again because a backend can be slow
// to exit, and because only a superuser may end an autovacuum worker this way.
func forceDrop(ctx context.Context, conn *pgx.Conn, name string) error {
	for attempt := 1; ; attempt++ {
		_, err := conn.Exec(ctx, "DROP DATABASE IF EXISTS "+Quote(name)+" WITH (FORCE)")
		if attempt == dropAttempts || !HasCode(err, objectInUse, insufficientPrivilege) {
			return err
		}
		if err := pulse.Sleep(ctx, time.Duration(attempt)*dropPause); err != nil {
			return err
		}
	}
}

// Locale is how a database encodes and sorts text. An empty field takes the cluster's default.
type Locale struct {
	Encoding, Collate, CType string
	Provider                 string // libc, icu or builtin
	Name                     string // the locale of a provider other than libc
	ICURules                 string
}

// localeColumns reads a Locale from d, a row of pg_database. It goes through JSON
// where the columns differ between versions.
const localeColumns = `
	pg_encoding_to_char(d.encoding), d.datcollate, d.datctype,
	CASE d.datlocprovider WHEN 'i' THEN 'icu' WHEN 'b' THEN 'builtin' ELSE 'libc' END,
	coalesce(to_jsonb(d) ->> 'datlocale', to_jsonb(d) ->> 'daticulocale', ''),
	coalesce(to_jsonb(d) ->> 'daticurules', '')`

// options returns the locale as options of CREATE DATABASE.
func (l Locale) options() string {
	var sql strings.Builder
	add := func(option, value string) {
		if value != "" {
			sql.WriteString(" " + option + " " + Literal(value))
		}
	}
	add("ENCODING", l.Encoding)
	add("LC_COLLATE", l.Collate)
	add("LC_CTYPE", l.CType)
	add("LOCALE_PROVIDER", l.Provider)
	if l.Provider == "builtin" {
		add("BUILTIN_LOCALE", l.Name)
	} else {
		add("ICU_LOCALE", l.Name)
	}
	add("ICU_RULES", l.ICURules)
	return sql.String()
}

// DropFound drops a scratch database from a survey of the project, and ends its sessions.
func (c *Cluster) DropFound(ctx context.Context, p Project, d Found) error {
	if err := c.dropFound(ctx, p, d); err != nil {
		return fmt.Errorf("drop scratch database %q: %w", d.Name, err)
	}
	return nil
}

func (c *Cluster) dropFound(ctx context.Context, p Project, d Found) error {
	conn, err := c.maintenance().Connect(ctx)
	if err != nil {
		return err
	}
	defer Disconnect(ctx, conn)
	return c.despite(ctx, blockers{project: p}, conn, func() error {
		name, err := prepareDrop(ctx, conn, d.Activity.OID, d.Name)
		if err != nil {
			return err
		}
		// As the owner role, PostgreSQL itself refuses if the name has passed to someone else's database.
		if _, err := conn.Exec(ctx, "SET ROLE "+Quote(p.Owner.Name)); err != nil {
			return err
		}
		if c.dedicated { // It may belong to an added role.
			if _, err := conn.Exec(ctx, `SELECT set_config('role', pg_get_userbyid(datdba), false) FROM pg_database WHERE oid = $1`, d.Activity.OID); err != nil {
				return err
			}
		}
		return forceDrop(ctx, conn, name)
	})
}

// prepareDrop clears what would keep a scratch database from being dropped, and returns the name to drop it by.
func prepareDrop(ctx context.Context, conn *pgx.Conn, oid uint32, name string) (string, error) {
	if err := endSessions(ctx, conn, "datid = $1", oid); err != nil {
		return "", err
	}
	if err := alterDatabase(ctx, conn, oid, "IS_TEMPLATE false", "NOT datistemplate"); err != nil || utf8.ValidString(name) {
		return name, err
	}
	// A name given in another encoding cannot be written in a statement of ours.
	name = "axiomdb_drop_" + strings.ToLower(rand.Text())
	return name, alterDatabase(ctx, conn, oid, "RENAME TO "+name, "datname = "+Literal(name))
}

// alterDatabase makes a change, unless the database is gone or its row meets the goal already.
// If its name passes to another database meanwhile, the goal is missed and the change is undone.
func alterDatabase(ctx context.Context, conn *pgx.Conn, oid uint32, change, goal string) error {
	_, err := conn.Exec(ctx, fmt.Sprintf(`DO $$ DECLARE found_name name; BEGIN
		FOR found_name IN SELECT datname FROM pg_database WHERE oid = %[1]d AND NOT (%[3]s) LOOP
			EXECUTE format('ALTER DATABASE %%I %[2]s', found_name);
			IF NOT EXISTS (SELECT FROM pg_database WHERE oid = %[1]d AND %[3]s) THEN
				RAISE 'the database was renamed meanwhile';
			END IF;
		END LOOP; END $$`, oid, change, goal))
	return err
}
