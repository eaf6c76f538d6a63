package catalogbackup

import (
	"archive/zip"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"axiomdb/internal/catalog"
)

const (
	// statesKept leaves a restore something to use if the newest is damaged, or is replaced while a rehearsal fetches it.
	statesKept = 3

	lockNotAvailable = "55P03"
)

// ErrBusy says that another worker is storing the state, or that the catalog is being upgraded.
var ErrBusy = errors.New("another process has the catalog's tables locked")

// ErrNotPruned says that a state has been stored, but that older ones remain.
var ErrNotPruned = errors.New("delete the catalog's old states")

// stateRows is the condition for those rows of a table that belong to the state.
func stateRows(table string) string {
	if table == "jobs" {
		return "finished_at IS NULL"
	}
	return "true"
}

func quote(name string) string { return pgx.Identifier{name}.Sanitize() }

// SaveState stores the state, forgets the unsaved changes that it holds, and deletes old states.
func (s Source) SaveState(ctx context.Context) error {
	prefix, err := s.prefix(ctx)
	if err != nil {
		return err
	}
	tables, err := catalog.StateTables(ctx, s.Catalog)
	if err != nil {
		return err
	}
	var pruneErr error
	err = pgx.BeginTxFunc(ctx, s.Catalog, pgx.TxOptions{IsoLevel: pgx.RepeatableRead}, func(tx pgx.Tx) error {
		if err := lockState(ctx, tx, tables); err != nil {
			return err
		}
		label, err := s.describe(ctx, tx)
		if err != nil {
			return err
		}
		label.IsState = true
		at := s.Store.LocateFile(prefix + label.TakenAt.Format(timeLayout) + stateSuffix)
		_, err = s.Store.Put(ctx, at, func(ctx context.Context, w io.Writer) error {
			return write(w, s.Key, label, func(w io.Writer) error { return copyTables(ctx, tx, tables, w) })
		})
		if err != nil {
			return err
		}
		pruneErr = s.pruneStates(ctx, prefix, label)
		// A change that has committed since the snapshot keeps its row.
		_, err = tx.Exec(ctx, "DELETE FROM unsaved_changes")
		return err
	})
	if err == nil && pruneErr != nil {
		return fmt.Errorf("%w: %w", ErrNotPruned, pruneErr)
	}
	return err
}

// lockState comes before the snapshot. Its first lock excludes only other savers, so states are stored in the order
// of their snapshots. The others keep a migration from rewriting a table, which the snapshot would then find empty.
func lockState(ctx context.Context, tx pgx.Tx, tables []string) error {
	var quoted []string
	for _, table := range tables {
		quoted = append(quoted, quote(table))
	}
	_, err := tx.Exec(ctx, `
		SET LOCAL datestyle = ISO; SET LOCAL intervalstyle = postgres; SET LOCAL extra_float_digits = 3;
		LOCK unsaved_changes IN SHARE UPDATE EXCLUSIVE MODE NOWAIT;
		LOCK `+strings.Join(quoted, ", ")+" IN ACCESS SHARE MODE NOWAIT")
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok && refusal.Code == lockNotAvailable {
		return ErrBusy
	}
	return err
}

func copyTables(ctx context.Context, tx pgx.Tx, tables []string, w io.Writer) error {
	files := zip.NewWriter(w)
	for _, table := range tables {
		file, err := files.Create(table)
		if err != nil {
			return err
		}
		source := quote(table) // Unlike a query, this leaves generated columns out.
		if rows := stateRows(table); rows != "true" {
			source = fmt.Sprintf("(SELECT * FROM %s WHERE %s)", source, rows)
		}
		if _, err := tx.Conn().PgConn().CopyTo(ctx, file, "COPY "+source+" TO STDOUT (HEADER, ENCODING 'UTF8')"); err != nil {
			return fmt.Errorf("read the table %s: %w", table, err)
		}
	}
	return files.Close()
}

// pruneStates also deletes those that are dated after the one just stored. A clock has gone back, and a restore would prefer them.
func (s Source) pruneStates(ctx context.Context, prefix string, newest Label) error {
	all, err := s.listStates(ctx, prefix)
	kept := 0
	for _, state := range all {
		if state.TakenAt.After(newest.TakenAt) || kept == statesKept {
			err = errors.Join(err, s.Store.Delete(ctx, state.Location))
		} else {
			kept++
		}
	}
	return errors.Join(err, s.removeUnfinished(ctx, prefix, stateSuffix))
}

func (s Source) listStates(ctx context.Context, prefix string) ([]Stored, error) {
	files, err := s.Store.List(ctx, s.Store.Current(), prefix)
	return slices.DeleteFunc(parseNames(files), func(found Stored) bool { return !found.IsState }), err
}

// HasState reports whether the store that gets new files holds a state of this installation.
func (s Source) HasState(ctx context.Context) (bool, error) {
	prefix, err := s.prefix(ctx)
	if err != nil {
		return false, err
	}
	states, err := s.listStates(ctx, prefix)
	return len(states) > 0, err
}
