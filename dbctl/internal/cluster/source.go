package cluster

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
)

// Source is a database that can be copied: a Database or a Retired.
type Source interface {
	fmt.Stringer
	Branch() string // the id of the branch whose database it is or was
	marker() string
}

func (d Database) String() string { return d.Name }

// Branch implements Source.
func (d Database) Branch() string { return d.BranchID }

// Branch implements Source.
func (r Retired) Branch() string { return r.BranchID }

// Location is where a source was when it was looked for. A rename changes the name, and a replacement all of it.
type Location struct {
	OID    uint32
	Name   string
	Locale Locale
}

// Locate finds a source by its marker.
func (c *Cluster) Locate(ctx context.Context, s Source) (Location, error) {
	return locate(ctx, c.pool, s)
}

func locate(ctx context.Context, db querier, s Source) (Location, error) {
	rows, _ := db.Query(ctx, `SELECT oid, datname, `+localeColumns+` FROM `+platformDatabases+` d WHERE marker = $1 AND NOT half_dropped`, s.marker())
	at, err := pgx.CollectOneRow(rows, func(row pgx.CollectableRow) (at Location, err error) {
		l := &at.Locale
		err = row.Scan(&at.OID, &at.Name, &l.Encoding, &l.Collate, &l.CType, &l.Provider, &l.Name, &l.ICURules)
		return at, err
	})
	if errors.Is(err, pgx.ErrNoRows) {
		err = ErrNoDatabase
	}
	if err != nil {
		return Location{}, fmt.Errorf("find database %s: %w", s, err)
	}
	return at, nil
}

// ErrMoved means that a database was renamed, replaced or dropped since it was located.
var ErrMoved = errors.New("the database was renamed or replaced meanwhile")

// Enter connects to the database that was located, and to no other that has taken its name.
func (l Login) Enter(ctx context.Context, at Location) (*pgx.Conn, error) {
	conn, err := l.Connect(ctx)
	if HasCode(err, undefinedDatabase) {
		return nil, ErrMoved
	} else if err != nil {
		return nil, err
	}
	if err := checkUnmoved(ctx, conn, at); err != nil {
		Disconnect(ctx, conn)
		return nil, err
	}
	return conn, nil
}

func checkUnmoved(ctx context.Context, db querier, at Location) error {
	same, err := queryNames(ctx, db, `SELECT datname FROM pg_database WHERE oid = $1 AND datname = $2`, at.OID, at.Name)
	if err == nil && len(same) == 0 {
		return ErrMoved
	}
	return err
}
