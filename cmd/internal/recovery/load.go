package recovery

import (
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

// loadCatalog opens the restored catalog, having loaded it unless an earlier run has.
func (s *installation) loadCatalog(ctx context.Context, archive *catalogbackup.Archive, purpose Purpose) error {
	url, err := s.catalogURL(ctx)
	if err != nil {
		return err
	}
	config, err := pgurl.Parse(url)
	if err != nil {
		return fmt.Errorf("read the catalog's URL: %w", err)
	}
	config.ConnConfig.ConnectTimeout = connectTimeout
	config.ConnConfig.RuntimeParams["idle_session_timeout"] = "0"
	conn, err := pgx.ConnectConfig(ctx, config.ConnConfig)
	if err != nil {
		return fmt.Errorf("reach the database for the catalog, which must exist: %w", err)
	}
	s.onClose(func() { _ = conn.Close(ctx) })
	if locked, err := db.New(conn).TryLockSession(ctx, "restore"); err != nil {
		return err
	} else if !locked {
		return errors.New("another restore into this catalog is running")
	}
	tools, err := s.checkServer(ctx, conn, archive.Label)
	if err != nil {
		return err
	}
	loaded, err := s.claim(ctx, conn, archive.Label, purpose)
	if err == nil && !loaded {
		err = archive.Load(ctx, config.ConnConfig, tools)
	}
	if err != nil {
		return fmt.Errorf("load the catalog: %w", err)
	}
	pool, err := catalog.OpenRestoring(ctx, url, s.key)
	if err != nil {
		return err
	}
	if purpose == Rehearse {
		if err := db.New(pool).BeginRehearsal(ctx, rand.Text()); err != nil {
			pool.Close()
			return err
		}
	}
	return s.useCatalog(ctx, pool)
}

func (s *installation) checkServer(ctx context.Context, conn *pgx.Conn, label catalogbackup.Label) (pgtools.Tools, error) {
	var major int
	var schema string
	err := conn.QueryRow(ctx, "SELECT current_setting('server_version_num')::int / 10000, coalesce(current_schema(), '')").Scan(&major, &schema)
	if err != nil {
		return pgtools.Tools{}, err
	}
	if schema != label.Schema {
		return pgtools.Tools{}, fmt.Errorf("the catalog's tables were in the schema %q: create it, and put it first in the search_path of the catalog's role", label.Schema)
	}
	if err := checkMajor(label, major); err != nil {
		return pgtools.Tools{}, err
	}
	return pgtools.Preferring(s.PGBin)(major)
}

// claim marks an empty database as this restore's, and reports whether an earlier run has loaded it.
func (s *installation) claim(ctx context.Context, conn *pgx.Conn, label catalogbackup.Label, purpose Purpose) (loaded bool, err error) {
	err = catalog.InTx(ctx, conn, func(tx catalog.Tx) error {
		if err := tx.LockUntilCommit(ctx, catalog.MigrationLock); err != nil {
			return err
		}
		var marked bool
		err := tx.Raw.QueryRow(ctx, `
			SELECT coalesce(bool_or(tablename = $1), false), coalesce(bool_or(tablename <> $1), false)
			FROM pg_tables WHERE schemaname = current_schema()`, catalog.RestoreTable).Scan(&marked, &loaded)
		switch {
		case err != nil:
			return err
		case loaded && !marked:
			return fmt.Errorf("its database is not empty, and a restore replaces nothing: %s. To rebuild only lost branches, add --keep-catalog", s.howToEmpty())
		case loaded:
			return s.checkResumable(ctx, tx, label, purpose)
		}
		if _, err := tx.Raw.Exec(ctx, fmt.Sprintf("DROP TABLE IF EXISTS %s; CREATE TABLE %[1]s (taken_at timestamptz, purpose text)", catalog.RestoreTable)); err != nil {
			return err
		}
		_, err = tx.Raw.Exec(ctx, "INSERT INTO "+catalog.RestoreTable+" VALUES ($1, $2)", label.TakenAt, purpose)
		return err
	})
	return loaded, err
}

func (s *installation) checkResumable(ctx context.Context, tx catalog.Tx, label catalogbackup.Label, purpose Purpose) error {
	var begunWith time.Time
	var begunTo Purpose
	// A restore that an earlier release has begun has no purpose.
	err := tx.Raw.QueryRow(ctx, "SELECT taken_at, coalesce(to_jsonb(r) ->> 'purpose', $1) FROM "+catalog.RestoreTable+" r", TakeOver).Scan(&begunWith, &begunTo)
	switch {
	case err != nil:
		return err
	case !begunWith.Equal(label.TakenAt):
		return fmt.Errorf("a restore from the backup of %s has been begun there: name that backup, or %s", clock(begunWith), s.howToEmpty())
	case begunTo != purpose:
		return fmt.Errorf("a restore with --%s has been begun there: finish it with that flag, or %s", begunTo, s.howToEmpty())
	}
	return nil
}

func (s *installation) howToEmpty() string {
	if s.CatalogURL != "" {
		return "give the --catalog-url of a new database"
	}
	return "choose another --data-dir, or move " + datadir.ClusterPathIn(s.DataDir) + " away"
}
