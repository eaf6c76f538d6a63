package recovery

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"axiomdb/cmd/internal/datadir"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/catalogbackup"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/pg/pgtools"
	"axiomdb/internal/pg/pgurl"
)

const connectTimeout = 10 * time.Second

// checkNewEmbedded keeps a cluster of too old a version from being made, which would then stand in the way.
func (s *installation) checkNewEmbedded(label catalogbackup.Label) error {
	if s.CatalogURL != "" || s.hasEmbedded() {
		return nil
	}
	tools, err := pgtools.FindServer(s.PGBin, 0)
	if err != nil {
		return err
	}
	return checkMajor(label, tools.Major)
}

func checkMajor(label catalogbackup.Label, major int) error {
	if major < label.PostgresMajor {
		return fmt.Errorf("the backup is of PostgreSQL %d, and would go into %d: restore it into %[1]d or later", label.PostgresMajor, major)
	}
	return nil
}

// progress is what an unfinished restore has recorded in its catalog. One that an earlier release has begun has only TakenAt.
type progress struct {
	TakenAt     time.Time `json:"taken_at"`
	Purpose     Purpose   `json:"purpose"`
	Named       bool      `json:"named"`
	AwaitsState bool      `json:"awaits_state"`

	hasTables bool
}

// loadCatalog opens the restored catalog, having loaded it unless an earlier run has. It returns the time of what that holds.
func (s *installation) loadCatalog(ctx context.Context, from snapshot, purpose Purpose) (takenAt time.Time, err error) {
	url, err := s.catalogURL(ctx)
	if err != nil {
		return takenAt, err
	}
	conn, err := s.lockRestore(ctx, url)
	if err != nil {
		return takenAt, err
	}
	major, err := checkServer(ctx, conn, from.Label)
	if err != nil {
		return takenAt, err
	}
	begun, err := s.claim(ctx, conn, from, purpose)
	if err == nil && !begun.hasTables && from.full != nil {
		var tools pgtools.Tools
		if tools, err = pgtools.Preferring(s.PGBin)(major); err == nil {
			err = from.full.Load(ctx, conn.Config(), tools)
		}
	}
	if err == nil && begun.AwaitsState {
		begun.TakenAt, err = from.TakenAt, loadState(ctx, url, from.state)
	}
	if err != nil {
		return takenAt, fmt.Errorf("load the catalog: %w", err)
	}
	if !begun.TakenAt.Equal(from.TakenAt) {
		s.say("An earlier run has loaded the catalog of %s, and this one goes on with that. To begin anew, %s.", clock(begun.TakenAt), s.howToEmpty())
	}
	pool, err := catalog.OpenRestoring(ctx, url, s.key)
	if err != nil {
		return takenAt, err
	}
	if purpose == Rehearse {
		if err := db.New(pool).BeginRehearsal(ctx, rand.Text()); err != nil {
			pool.Close()
			return takenAt, err
		}
	}
	return begun.TakenAt, s.useCatalog(ctx, pool)
}

// lockRestore returns a connection that keeps other restores out until the command ends.
func (s *installation) lockRestore(ctx context.Context, url string) (*pgx.Conn, error) {
	config, err := pgurl.Parse(url)
	if err != nil {
		return nil, fmt.Errorf("read the catalog's URL: %w", err)
	}
	config.ConnConfig.ConnectTimeout = connectTimeout
	config.ConnConfig.RuntimeParams["idle_session_timeout"] = "0"
	conn, err := pgx.ConnectConfig(ctx, config.ConnConfig)
	if err != nil {
		return nil, fmt.Errorf("reach the database for the catalog, which must exist: %w", err)
	}
	s.onClose(func() { _ = conn.Close(ctx) })
	locked, err := db.New(conn).TryLockSession(ctx, "restore")
	if err == nil && !locked {
		err = errors.New("another restore into this catalog is running")
	}
	return conn, err
}

// loadState first gives the database the state's schema, whether it is empty or holds the backup of an earlier release.
func loadState(ctx context.Context, url string, state *catalogbackup.Archive) error {
	pool, err := catalog.OpenRestoringAt(ctx, url, state.SchemaVersion)
	if err != nil {
		return err
	}
	defer pool.Close()
	return pgx.BeginFunc(ctx, pool, func(tx pgx.Tx) error {
		if err := state.LoadState(ctx, tx); err != nil {
			return err
		}
		_, err := tx.Exec(ctx, "UPDATE "+catalog.RestoreTable+" SET taken_at = $1, awaits_state = false", state.TakenAt)
		return err
	})
}

func checkServer(ctx context.Context, conn *pgx.Conn, label catalogbackup.Label) (major int, err error) {
	var schema string
	err = conn.QueryRow(ctx, "SELECT current_setting('server_version_num')::int / 10000, coalesce(current_schema(), '')").Scan(&major, &schema)
	if err != nil {
		return 0, err
	}
	if schema != label.Schema {
		return 0, fmt.Errorf("the catalog's tables were in the schema %q: create it, and put it first in the search_path of the catalog's role", label.Schema)
	}
	return major, checkMajor(label, major)
}

// claim marks an empty database as this restore's, or finds how far an earlier run has got.
func (s *installation) claim(ctx context.Context, conn *pgx.Conn, from snapshot, purpose Purpose) (begun progress, err error) {
	err = catalog.InTx(ctx, conn, func(tx catalog.Tx) error {
		if err := tx.LockUntilCommit(ctx, catalog.MigrationLock); err != nil {
			return err
		}
		var marked, hasTables bool
		err := tx.Raw.QueryRow(ctx, `
			SELECT coalesce(bool_or(tablename = $1), false), coalesce(bool_or(tablename <> $1), false)
			FROM pg_tables WHERE schemaname = current_schema()`, catalog.RestoreTable).Scan(&marked, &hasTables)
		switch {
		case err != nil:
			return err
		case hasTables && !marked:
			return fmt.Errorf("its database is not empty, and a restore replaces nothing: %s. To rebuild only lost branches, add --keep-catalog", s.howToEmpty())
		case hasTables:
			if err := tx.Raw.QueryRow(ctx, "SELECT to_jsonb(r) FROM "+catalog.RestoreTable+" r").Scan(&begun); err != nil {
				return err
			}
			begun.Purpose, begun.hasTables = cmp.Or(begun.Purpose, TakeOver), true
			return s.checkResumable(begun, from, purpose)
		}
		begun = progress{TakenAt: from.TakenAt, Purpose: purpose, Named: from.named, AwaitsState: from.state != nil}
		_, err = tx.Raw.Exec(ctx, fmt.Sprintf(
			"DROP TABLE IF EXISTS %s; CREATE TABLE %[1]s (taken_at timestamptz, purpose text, named boolean, awaits_state boolean)", catalog.RestoreTable))
		if err == nil {
			_, err = tx.Raw.Exec(ctx, "INSERT INTO "+catalog.RestoreTable+" VALUES ($1, $2, $3, $4)", begun.TakenAt, purpose, begun.Named, begun.AwaitsState)
		}
		return err
	})
	return begun, err
}

// checkResumable lets a run without a name go on although the store has newer files. Under a rehearsal, it gets one with every change.
func (s *installation) checkResumable(begun progress, from snapshot, purpose Purpose) error {
	switch {
	case !begun.TakenAt.Equal(from.TakenAt) && (begun.Named || from.named), begun.AwaitsState && from.state == nil:
		return fmt.Errorf("a restore from the backup of %s has been begun there: name that backup, or %s", clock(begun.TakenAt), s.howToEmpty())
	case begun.Purpose != purpose:
		return fmt.Errorf("a restore with --%s has been begun there: finish it with that flag, or %s", begun.Purpose, s.howToEmpty())
	}
	return nil
}

func (s *installation) howToEmpty() string {
	if s.CatalogURL != "" {
		return "give the --catalog-url of a new database"
	}
	return "choose another --data-dir, or move " + datadir.ClusterPathIn(s.DataDir) + " away"
}
