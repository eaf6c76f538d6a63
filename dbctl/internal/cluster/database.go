package cluster

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"axiomdb/internal/pulse"
)

const (
	branchMarkerPrefix = "AxiomDB branch "

	// platformDatabases are those that no tenant could have created or commented
	// on: a tenant can choose a name and a comment, but not such an owner.
	// PostgreSQL marks a database whose drop was interrupted with a limit of -2.
	platformDatabases = `(
		SELECT d.*, shobj_description(d.oid, 'pg_database') AS marker, d.datconnlimit = -2 AS half_dropped
		FROM pg_database d JOIN pg_roles r ON r.oid = d.datdba WHERE r.rolsuper OR r.rolcreaterole)`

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
		return b.Admin().Exec(ctx, p.OwnPublicSchemaSQL()+p.defaultPrivilegesSQL())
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
