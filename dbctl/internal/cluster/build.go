package cluster

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"axiomdb/internal/pulse"
)

const (
	// buildsPerProject keeps one project's copies from taking the whole cluster.
	buildsPerProject = 3
	slotPoll         = 50 * time.Millisecond

	cleanupTimeout = 30 * time.Second
)

// Build is a branch's database or a spare in the making, under a name that no client is routed to.
type Build struct {
	cluster *Cluster
	conn    *pgx.Conn // to the admin URL's database; holds the branch's lock, or that of spares
	project Project
	target  Database
	name    string
	retires *Retired // what the target's present database becomes; nil if there must be none
	created bool     // its database began empty
}

// FromTemplate reports whether the database came from Take or Clone.
func (b *Build) FromTemplate() bool { return !b.created }

// Build makes the branch's database appear whole or not at all. fill calls Create, Take or Clone,
// then fills the database and closes its connections to it. If the branch already
// has a database, Build succeeds without calling fill.
func (c *Cluster) Build(ctx context.Context, p Project, d Database, fill func(*Build) error) error {
	return c.newBuild(p, d).run(ctx, fill)
}

// BuildAlone is Build for a server that no client can reach yet, and that is thrown away if this fails.
// The database has its own name from the start, as pg_cron requires.
func (c *Cluster) BuildAlone(ctx context.Context, p Project, d Database, fill func(*Build) error) error {
	return (&Build{cluster: c, project: p, target: d, name: d.Name}).run(ctx, fill)
}

// IsAlone reports whether the build is one of BuildAlone.
func (b *Build) IsAlone() bool { return b.name == b.target.Name }

func (c *Cluster) newBuild(p Project, d Database) *Build {
	return &Build{cluster: c, project: p, target: d, name: d.buildPrefix() + randomEnd()}
}

func (b *Build) run(ctx context.Context, fill func(*Build) error) error {
	if err := checkNames(b.target.Name, b.target.BranchID, b.name); err != nil {
		return err
	}
	started := false
	err := b.cluster.withBranchLock(ctx, b.target, func(conn *pgx.Conn) error {
		b.conn = conn
		if done, err := b.begin(ctx); err != nil || done {
			return err
		}
		started = true
		if err := fill(b); err != nil {
			// A program does not say that the server went away under it, but this connection does.
			if lost := conn.Ping(ctx); lost != nil && ctx.Err() == nil {
				return errors.Join(lost, err)
			}
			return err
		}
		return b.publish(ctx)
	})
	if err == nil || !started {
		return err
	}
	swapped, discardErr := b.discard(ctx)
	if swapped { // Only the answer to the commit was lost.
		return nil
	}
	return errors.Join(err, discardErr)
}

// randomEnd keeps a tenant from taking a hidden name first.
func randomEnd() string { return strings.ToLower(rand.Text()[:8]) }

func (b *Build) begin(ctx context.Context) (done bool, err error) {
	if err := dropLeftovers(ctx, b.conn, b.target); err != nil {
		return false, err
	}
	if done, err := b.hasSwapped(ctx, b.conn); err != nil || done {
		return done, err
	}
	var exists, taken, hasRoles bool
	err = b.conn.QueryRow(ctx, `SELECT
		EXISTS (SELECT FROM `+platformDatabases+` d WHERE marker = $1),
		EXISTS (SELECT FROM pg_database WHERE datname = $2),
		(SELECT count(*) = 3 FROM pg_roles WHERE rolname = ANY($3) AND shobj_description(oid, 'pg_authid') = $4)`,
		b.target.marker(), b.target.Name, b.project.RoleNames(), b.project.marker()).Scan(&exists, &taken, &hasRoles)
	switch {
	case err != nil:
		return false, err
	case exists && b.retires == nil:
		return true, nil
	case !exists && b.retires != nil:
		return false, ErrNoDatabase
	case !exists && taken:
		return false, ErrNameTaken
	case !hasRoles:
		return false, fmt.Errorf("project %s has no roles in the cluster", b.project.ID)
	}
	return false, b.awaitSlot(ctx)
}

// awaitSlot takes one of the project's build slots. They are locks in the
// cluster, so that the limit holds across workers.
func (b *Build) awaitSlot(ctx context.Context) error {
	for {
		for slot := range buildsPerProject {
			var got bool
			err := b.conn.QueryRow(ctx, `SELECT pg_try_advisory_lock($1)`, lockKey("build", b.project.ID, strconv.Itoa(slot))).Scan(&got)
			if err != nil || got {
				return err
			}
		}
		if err := pulse.Sleep(ctx, slotPoll); err != nil {
			return fmt.Errorf("wait for one of the project's %d running copies: %w", buildsPerProject, err)
		}
	}
}

// Create creates the database, owned by the admin role. It stays closed until only
// the project's roles may connect. Nobody can connect to template0, so no session
// can be in the way, and no one has added to it.
func (b *Build) Create(ctx context.Context, locale Locale) error {
	b.created = true
	if _, err := b.conn.Exec(ctx, "CREATE DATABASE "+Quote(b.name)+" TEMPLATE template0 ALLOW_CONNECTIONS false"+locale.options()); err != nil {
		return err
	}
	_, err := b.conn.Exec(ctx, b.openSQL())
	return err
}

// Clear drops the build's database, if it has one, so that it can be made in another way.
func (b *Build) Clear(ctx context.Context) error { return forceDrop(ctx, b.conn, b.name) }

// Recreate is Create for a build that may have a database already.
func (b *Build) Recreate(ctx context.Context, locale Locale) error {
	if err := b.Clear(ctx); err != nil {
		return err
	}
	return b.Create(ctx, locale)
}

func (b *Build) openSQL() string {
	return b.project.databasePrivilegesSQL(b.name) + "ALTER DATABASE " + Quote(b.name) + " ALLOW_CONNECTIONS true"
}

// Admin logs in to the unfinished database as the platform's role.
func (b *Build) Admin() Login { return b.cluster.Admin(b.name) }

// Owner logs in to the unfinished database as the project's owner role.
func (b *Build) Owner() Login { return b.cluster.Owner(b.project, b.name) }

// publish gives the database its marker and its name in one transaction.
func (b *Build) publish(ctx context.Context) error {
	if err := endSessions(ctx, b.conn, "datname = $1", b.name); err != nil {
		return err
	}
	if b.retires != nil {
		return b.swap(ctx)
	}
	sql := "COMMENT ON DATABASE " + Quote(b.target.Name) + " IS " + Literal(b.target.marker())
	if !b.IsAlone() {
		sql = "ALTER DATABASE " + Quote(b.name) + " RENAME TO " + Quote(b.target.Name) + ";" + sql
	}
	_, err := b.conn.Exec(ctx, sql)
	if HasCode(err, duplicateDatabase, uniqueViolation) {
		return ErrNameTaken
	}
	return err
}

// discard uses a new connection and a new deadline: the end of ctx may be why the build failed.
func (b *Build) discard(ctx context.Context) (swapped bool, err error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanupTimeout)
	defer cancel()
	err = b.cluster.withBranchLock(ctx, b.target, func(conn *pgx.Conn) (err error) {
		if swapped, err = b.hasSwapped(ctx, conn); err != nil || swapped {
			return err
		}
		return dropLeftovers(ctx, conn, b.target)
	})
	if err != nil {
		return false, fmt.Errorf("drop unfinished database: %w", err)
	}
	return swapped, nil
}
