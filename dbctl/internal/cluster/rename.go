package cluster

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"

	"axiomdb/internal/names"
)

const (
	renameAttempts = 3
	evictionPause  = 10 * time.Millisecond
)

// RenameDatabase gives the branch's database the name d.Name, whatever it is called
// by now, and ends its sessions. If the name is taken it leaves them alone.
func (c *Cluster) RenameDatabase(ctx context.Context, d Database) error {
	if err := checkNames(d.Name); err != nil {
		return err
	}
	err := c.withBranchLock(ctx, d, func(conn *pgx.Conn) error {
		var present string
		var taken bool
		err := conn.QueryRow(ctx, `SELECT datname, EXISTS (SELECT FROM pg_database WHERE datname = $2)
			FROM `+platformDatabases+` d WHERE marker = $1 AND NOT half_dropped`, d.marker(), d.Name).Scan(&present, &taken)
		switch {
		case errors.Is(err, pgx.ErrNoRows):
			return ErrNoDatabase
		case err != nil || present == d.Name:
			return err
		case taken:
			return ErrNameTaken
		}
		return c.forceRename(ctx, conn, present, d.Name)
	})
	if err != nil {
		return fmt.Errorf("rename database to %s: %w", d.Name, err)
	}
	return nil
}

// Occupant is a database that a role of some project has created.
type Occupant struct {
	OID             int64
	Name, ProjectID string
}

// FindOccupant reports whether the database of this name is one that a project's role owns.
func (c *Cluster) FindOccupant(ctx context.Context, name string) (Occupant, bool, error) {
	o := Occupant{Name: name}
	prefix := Project{}.marker()
	err := c.pool.QueryRow(ctx, `
		SELECT oid::bigint, substr(marker, length($2) + 1) FROM pg_database, shobj_description(datdba, 'pg_authid') AS marker
		WHERE datname = $1 AND starts_with(marker, $2)`, name, prefix).Scan(&o.OID, &o.ProjectID)
	if errors.Is(err, pgx.ErrNoRows) {
		return Occupant{}, false, nil
	}
	if err != nil {
		return Occupant{}, false, fmt.Errorf("look for database %s: %w", name, err)
	}
	return o, true, nil
}

// MoveAside frees the name of a database of p's, ending its sessions. It returns
// the new name, or nothing if the database had gone already.
func (c *Cluster) MoveAside(ctx context.Context, p Project, o Occupant) (aside string, err error) {
	err = c.withOwnRoles(ctx, p, func(conn *pgx.Conn, roles []string) error {
		still, err := queryNames(ctx, conn,
			`SELECT datname FROM pg_database WHERE oid::bigint = $1 AND datname = $2 AND pg_get_userbyid(datdba) = ANY($3)`, o.OID, o.Name, roles)
		if err != nil || len(still) == 0 {
			return err
		}
		// No branch's name ends like this, since a slug has no underscore.
		suffix := "_aside_" + strings.ToLower(rand.Text()[:6])
		aside = o.Name[:min(len(o.Name), names.MaxIdentifier-len(suffix))] + suffix
		return c.forceRename(ctx, conn, o.Name, aside)
	})
	if err != nil {
		return "", fmt.Errorf("move scratch database %s aside: %w", o.Name, err)
	}
	return aside, nil
}

func (c *Cluster) forceRename(ctx context.Context, conn *pgx.Conn, from, to string) error {
	return c.evicting(ctx, conn, from, "ALTER DATABASE "+Quote(from)+" RENAME TO "+Quote(to))
}

// evicting runs a transaction that begins by renaming a database. It ends sessions while the rename waits for them,
// because that keeps new ones out by then. Closing the database first would be a state that a crash could leave behind.
func (c *Cluster) evicting(ctx context.Context, conn *pgx.Conn, from, sql string) error {
	var oid int64
	if err := conn.QueryRow(ctx, `SELECT oid::bigint FROM pg_database WHERE datname = $1`, from).Scan(&oid); err != nil {
		return err
	}
	renamed := make(chan struct{})
	var evictor sync.WaitGroup
	defer evictor.Wait()
	defer close(renamed)
	evictor.Go(func() {
		for {
			// If this fails, so does the rename, and says why.
			_ = endSessions(ctx, c.pool, "datid::bigint = $1 AND datname = $2", oid, from)
			select {
			case <-renamed:
				return
			case <-time.After(evictionPause):
			}
		}
	})
	for attempt := 1; ; attempt++ {
		_, err := conn.Exec(ctx, sql)
		if HasCode(err, duplicateDatabase, uniqueViolation) {
			return ErrNameTaken
		}
		if attempt == renameAttempts || !HasCode(err, objectInUse) {
			return err
		}
	}
}
