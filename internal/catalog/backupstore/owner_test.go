package backupstore_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/jackc/pgx/v5/pgxpool"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/backupstore"
	"axiomdb/internal/pg/pgtest"
	"axiomdb/internal/secrets"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func newCatalog(t *testing.T) *pgxpool.Pool {
	t.Helper()
	key, err := secrets.ParseMasterKey(secrets.GenerateMasterKey())
	must(t, err)
	pool, err := catalog.Open(t.Context(), pgtest.NewDatabase(t), key)
	must(t, err)
	t.Cleanup(pool.Close)
	return pool
}

// snapshotOf returns a catalog with the claims that another has now.
func snapshotOf(t *testing.T, original *pgxpool.Pool) *pgxpool.Pool {
	t.Helper()
	var claims string
	must(t, original.QueryRow(t.Context(), "SELECT json_agg(c)::text FROM store_claims c").Scan(&claims))
	pool := newCatalog(t)
	_, err := pool.Exec(t.Context(), "INSERT INTO store_claims SELECT * FROM json_populate_recordset(null::store_claims, $1)", claims)
	must(t, err)
	return pool
}

// openFor opens a store as a new process of an installation does.
func openFor(t *testing.T, pool *pgxpool.Pool, config backupstore.Config) *backupstore.Store {
	t.Helper()
	backups := open(t, config)
	must(t, backups.BelongTo(t.Context(), pool))
	return backups
}

func isNotOwner(err error) bool {
	_, is := errors.AsType[*backupstore.NotOwnerError](err)
	return is
}

func expectShutOut(t *testing.T, who string, backups *backupstore.Store, archive backupstore.Archive) {
	t.Helper()
	_, putErr := backups.Put(t.Context(), archive.Location, writing([]byte("other")))
	for call, err := range map[string]error{"put": putErr, "delete": backups.Delete(t.Context(), archive.Location), "renew": backups.Renew(t.Context())} {
		if !isNotOwner(err) {
			t.Errorf("%s, %s: %v", who, call, err)
		}
	}
	if _, err := read(t, backups, archive); err != nil {
		t.Errorf("%s cannot read the archive as it was: %v", who, err)
	}
}

func TestOneInstallationOwnsAFolder(t *testing.T) {
	t.Parallel()
	checkOwnership(t, backupstore.Config{DataDir: filepath.Join(t.TempDir(), "backups"), Dir: t.TempDir()})
}

func checkOwnership(t *testing.T, config backupstore.Config) {
	ctx, pool := t.Context(), newCatalog(t)
	first, second := openFor(t, pool, config), openFor(t, pool, config)
	archive := put(t, first, first.Locate("proj_a", "bkp_a"), []byte("a"))
	must(t, second.Renew(ctx))
	must(t, first.Delete(ctx, put(t, second, second.Locate("proj_a", "bkp_b"), []byte("b")).Location))

	other := openFor(t, newCatalog(t), config)
	expectShutOut(t, "another installation", other, archive)

	snapshot := openFor(t, snapshotOf(t, pool), config)
	for range backupstore.RenewalsPerMark {
		must(t, second.Renew(ctx))
	}
	expectShutOut(t, "a snapshot of the running owner", snapshot, archive)

	_, err := pool.Exec(ctx, "UPDATE store_claims SET renewals = renewals - 1") // As a failover may.
	must(t, errors.Join(err, first.CheckOwner(ctx)))

	late := first.Locate("proj_a", "bkp_c")
	_, err = first.Put(ctx, late, func(ctx context.Context, w io.Writer) error {
		_, err := w.Write([]byte("c"))
		return errors.Join(err, other.TakeOver(ctx))
	})
	if found, _ := other.List(ctx, late.Store, late.Name()); !isNotOwner(err) || len(found) > 0 {
		t.Errorf("a write during which the store was taken over has left %v: %v", found, err)
	}
	expectShutOut(t, "the old owner", second, archive)
	must(t, other.Delete(ctx, archive.Location))
}

func TestStoreWithoutAMarkGoesToTheInstallationWhoseFilesItHolds(t *testing.T) {
	t.Parallel()
	ctx, pool, config := t.Context(), newCatalog(t), backupstore.Config{Dir: t.TempDir()}
	var keyID string
	var installed int64
	must(t, pool.QueryRow(ctx, "SELECT master_key_id, floor(extract(epoch FROM created_at))::bigint FROM installation").Scan(&keyID, &installed))
	earlier := open(t, config)
	archive := put(t, earlier, earlier.LocateFile(fmt.Sprintf("catalog.%s.%d.20260302T041007.214Z.backup", keyID, installed)), []byte("a"))

	other := openFor(t, newCatalog(t), config)
	expectShutOut(t, "another installation", other, archive)

	// An earlier release's catalog has no claims, and is backed up before its upgrade.
	rename := func(from, to string) {
		_, err := pool.Exec(ctx, fmt.Sprintf("ALTER TABLE %sstore_claims RENAME TO %sstore_claims; ALTER TABLE %[1]srehearsal RENAME TO %[2]srehearsal", from, to))
		must(t, err)
	}
	rename("", "no_")
	before := openFor(t, pool, config)
	must(t, before.Renew(ctx))
	put(t, before, before.Locate("proj_a", "bkp_a"), []byte("a"))
	rename("no_", "")

	owner, mark := openFor(t, pool, config), filepath.Join(config.Dir, backupstore.MarkName)
	must(t, owner.Renew(ctx))
	expectShutOut(t, "a catalog without claims, once the store is marked", before, archive)

	must(t, os.WriteFile(mark, []byte(`{"claim": "\u0000`), 0o600))
	expectShutOut(t, "the owner of a damaged mark", owner, archive)
	must(t, errors.Join(owner.TakeOver(ctx), owner.Renew(ctx)))
}
