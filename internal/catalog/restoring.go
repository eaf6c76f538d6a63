package catalog

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"axiomdb/internal/catalog/db"
	"axiomdb/internal/secrets"
)

// RestoreTable exists from before a restore loads the catalog until the last branch is back.
const RestoreTable = "unfinished_restore"

// ErrRestoring keeps programs away from a catalog whose branches may have no databases yet.
var ErrRestoring = errors.New("its restore is not finished: let `axiomd restore` end, or run it again")

// OpenRestoring is Open for the restore itself.
func OpenRestoring(ctx context.Context, url string, key *secrets.MasterKey) (*pgxpool.Pool, error) {
	return open(ctx, url, func(pool *pgxpool.Pool) error { return migrate(ctx, pool, key, true) })
}

// OpenAsIs is Open for a catalog that must exist, and must not be upgraded under the programs that use it.
func OpenAsIs(ctx context.Context, url string, key *secrets.MasterKey) (pool *pgxpool.Pool, upToDate bool, err error) {
	pool, err = open(ctx, url, func(pool *pgxpool.Pool) error {
		return pool.AcquireFunc(ctx, func(conn *pgxpool.Conn) error {
			if err := checkOwnership(ctx, conn.Conn(), key, false); err != nil {
				return err
			}
			var version int64
			err := conn.QueryRow(ctx, "SELECT max(version_id) FROM "+versionTable).Scan(&version)
			if hasCode(err, undefinedTable) {
				return fmt.Errorf("the database %s holds none: give the server's --catalog-url", conn.Conn().Config().Database)
			}
			upToDate = version == SchemaVersion()
			return err
		})
	})
	return pool, upToDate, err
}

// checkOwnership refuses a catalog that is another key's, or still the restore's.
func checkOwnership(ctx context.Context, conn *pgx.Conn, key *secrets.MasterKey, restoring bool) error {
	if err := checkKey(ctx, db.New(conn), key); err != nil || restoring {
		return err
	}
	var unfinished bool
	if err := conn.QueryRow(ctx, "SELECT to_regclass($1) IS NOT NULL", RestoreTable).Scan(&unfinished); err != nil || !unfinished {
		return err
	}
	return ErrRestoring
}

// SchemaVersion is the number of the last migration that this program has.
func SchemaVersion() int64 {
	files, _ := migrations.ReadDir("migrations") // They are embedded, and sorted.
	number, _, _ := strings.Cut(files[len(files)-1].Name(), "_")
	version, _ := strconv.ParseInt(number, 10, 64)
	return version
}
