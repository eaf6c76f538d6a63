package cluster

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
)

const (
	retiredMarkerPrefix = "AxiomDB retired "
	retiredMarkerFormat = retiredMarkerPrefix + "by %s from %s of %s"
)

// Retired is the database that a branch had before a job replaced it. Only the admin can
// connect to it. It may be the only copy of its data, so it outlives its branch and
// goes only by DropRetired or with its project's roles.
type Retired struct{ JobID, BranchID, ProjectID string }

func (r Retired) String() string { return "retired by " + r.JobID }

func (r Retired) marker() string {
	return fmt.Sprintf(retiredMarkerFormat, r.JobID, r.BranchID, r.ProjectID)
}

func (r Retired) newName() string { return "axiomdb_retired_" + r.JobID + "-" + randomEnd() }

// FindRetired reports whether the job has swapped the branch's database, and the old one still exists.
// It waits for a swap that is under way, as that of a worker that has just crashed may be.
func (c *Cluster) FindRetired(ctx context.Context, d Database, jobID string) (r Retired, found bool, err error) {
	err = c.withBranchLock(ctx, d, func(conn *pgx.Conn) error {
		all, err := listRetired(ctx, conn, func(r Retired) bool { return r.JobID == jobID })
		if found = len(all) > 0; found {
			r = all[0].Retired
		}
		return err
	})
	return r, found, err
}

// ListRetired returns the retired databases of all projects, also those whose drop was interrupted.
func (c *Cluster) ListRetired(ctx context.Context) ([]Retired, error) {
	found, err := listRetired(ctx, c.pool, func(Retired) bool { return true })
	all := make([]Retired, len(found))
	for i, r := range found {
		all[i] = r.Retired
	}
	return all, err
}

// DropRetired drops the database that the job retired, if there is one.
func (c *Cluster) DropRetired(ctx context.Context, jobID string) error {
	err := c.maintenance().withLock(ctx, "retired database", jobID, func(conn *pgx.Conn) error {
		return c.despite(ctx, blockers{strangers: true}, conn, func() error {
			return dropRetired(ctx, conn, func(r Retired) bool { return r.JobID == jobID })
		})
	})
	if err != nil {
		return fmt.Errorf("drop database retired by %s: %w", jobID, err)
	}
	return nil
}

func dropRetired(ctx context.Context, conn *pgx.Conn, wanted func(Retired) bool) error {
	found, err := listRetired(ctx, conn, wanted)
	if err != nil {
		return err
	}
	for _, r := range found {
		if err := forceDrop(ctx, conn, r.name); err != nil {
			return err
		}
	}
	return nil
}

type namedRetired struct {
	Retired
	name string
}

func listRetired(ctx context.Context, db querier, wanted func(Retired) bool) (found []namedRetired, err error) {
	rows, _ := db.Query(ctx, `SELECT datname, marker FROM `+platformDatabases+` d WHERE starts_with(marker, $1) ORDER BY oid`, retiredMarkerPrefix)
	var r namedRetired
	var marker string
	_, err = pgx.ForEachRow(rows, []any{&r.name, &marker}, func() error {
		if _, unreadable := fmt.Sscanf(marker, retiredMarkerFormat, &r.JobID, &r.BranchID, &r.ProjectID); unreadable == nil && wanted(r.Retired) {
			found = append(found, r)
		}
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("list retired databases: %w", err)
	}
	return found, nil
}

// Replace builds a database aside, as Build does, and swaps it for the branch's. The old one
// is then retired under the job's id. If that job has retired one already, fill is not called.
func (c *Cluster) Replace(ctx context.Context, p Project, d Database, jobID string, fill func(*Build) error) error {
	b := c.newBuild(p, d)
	b.retires = &Retired{JobID: jobID, BranchID: d.BranchID, ProjectID: p.ID}
	if err := checkNames(jobID, b.retires.newName()); err != nil {
		return err
	}
	return b.run(ctx, fill)
}

// swap is one transaction, so the branch is never closed or missing. Its first rename keeps
// new logins waiting, which then fail and can be repeated at once.
func (b *Build) swap(ctx context.Context) error {
	old, err := locate(ctx, b.conn, b.target)
	if err != nil {
		return err
	}
	sql := fmt.Sprintf(`
		ALTER DATABASE %[1]s RENAME TO %[2]s; COMMENT ON DATABASE %[2]s IS %[3]s; REVOKE ALL ON DATABASE %[2]s FROM PUBLIC, %[4]s;
		ALTER DATABASE %[5]s RENAME TO %[1]s; COMMENT ON DATABASE %[1]s IS %[6]s`,
		Quote(old.Name), Quote(b.retires.newName()), Literal(b.retires.marker()), quoteList(b.project.RoleNames()),
		Quote(b.name), Literal(b.target.marker()))
	err = b.cluster.despite(ctx, blockers{project: b.project, strangers: true}, b.conn, func() error {
		return b.cluster.evicting(ctx, b.conn, old.Name, sql)
	})
	if HasCode(err, objectInUse) {
		return fmt.Errorf("a session that the cluster's admin role may not end, or a prepared transaction, keeps the old content in use: %w", err)
	}
	return err
}

// hasSwapped is true from the swap until the retired database is dropped.
func (b *Build) hasSwapped(ctx context.Context, conn *pgx.Conn) (bool, error) {
	if b.retires == nil {
		return false, nil
	}
	found, err := listRetired(ctx, conn, func(r Retired) bool { return r.JobID == b.retires.JobID })
	return len(found) > 0, err
}

// DropUnfinished drops what an interrupted Build or Replace has left. It waits for one that is under way.
func (c *Cluster) DropUnfinished(ctx context.Context, d Database) error {
	return c.withBranchLock(ctx, d, func(conn *pgx.Conn) error { return dropLeftovers(ctx, conn, d) })
}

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
