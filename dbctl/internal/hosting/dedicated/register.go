package dedicated

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"axiomdb/internal/atomicfile"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/names"
)

const (
	identityName = "host.json"
	lockName     = "host.lock"
)

// identity ties a folder to its row in the catalog. Its names in JSON never change.
type identity struct {
	HostID   string `json:"host_id"`
	FolderID string `json:"folder_id"`
	KeyID    string `json:"master_key_id"`
}

// lockFolder keeps other processes out until the file is closed.
func lockFolder(dir string) (*os.File, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("create the host's folder: %w", err)
	}
	lock, err := os.OpenFile(filepath.Join(dir, lockName), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, fmt.Errorf("open the host's folder: %w", err)
	}
	if err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
		return nil, errors.Join(fmt.Errorf("the host's folder %s is in use: stop that process, or choose another --host-dir: %w", dir, err), lock.Close())
	}
	return lock, nil
}

func (h *Host) errReplaced() error {
	return fmt.Errorf("the host in %s has been removed, or restored into another folder, so its data is out of date and it does not serve: use an empty --host-dir",
		h.Servers.Dir)
}

// register finds the folder's row in the catalog, or adds one. It refuses a folder that is not the one which the row names.
func (h *Host) register(ctx context.Context) error {
	path := filepath.Join(h.Servers.Dir, identityName)
	defaultID, err := h.DB.GetDefaultClusterID(ctx)
	if err != nil {
		return err
	}
	text, err := os.ReadFile(path)
	isNew := errors.Is(err, fs.ErrNotExist)
	if isNew {
		h.identity = identity{HostID: names.HostID.New(), FolderID: strings.ToLower(rand.Text()), KeyID: h.Key.ID()}
		if h.Embedded {
			h.identity.HostID = defaultID
		}
	} else if err := cmp.Or(err, json.Unmarshal(text, &h.identity)); err != nil {
		return fmt.Errorf("read %s: %w", path, err)
	}
	if h.identity.KeyID != h.Key.ID() {
		return fmt.Errorf("the host in %s was made under another master key: put the original key back, or choose another --host-dir", h.Servers.Dir)
	}
	return catalog.InTx(ctx, h.DB.Pool, func(tx catalog.Tx) error {
		if err := tx.LockUntilCommit(ctx, "hosts"); err != nil {
			return err
		}
		if err := h.claimRow(ctx, tx, h.ID() == defaultID); err != nil || !isNew {
			return err
		}
		text, _ := json.Marshal(h.identity) // It has only text.
		return atomicfile.Write(path, text, 0o600)
	})
}

func (h *Host) claimRow(ctx context.Context, tx catalog.Tx, embedded bool) error {
	row, err := tx.GetHost(ctx, h.ID())
	switch {
	case catalog.IsNotFound(err):
		return h.insertRow(ctx, tx, embedded)
	case err != nil || row.FolderID == h.FolderID() && row.DeletedAt == nil:
		return err
	case !embedded:
		return h.errReplaced()
	}
	// The embedded host is the same whatever its folder, so an empty one would look as if every branch were gone.
	branches, err := tx.CountBranchesOnHost(ctx, h.ID())
	if err != nil {
		return err
	}
	if branches > 0 {
		return fmt.Errorf("%s is not the folder that holds this host's %d branches: give the --host-dir of earlier starts, move that folder here, or bring them back with `axiomd restore`",
			h.Servers.Dir, branches)
	}
	return tx.SetHostFolder(ctx, h.FolderID(), h.ID())
}

func (h *Host) insertRow(ctx context.Context, tx catalog.Tx, embedded bool) error {
	machine, _ := os.Hostname() // Without one, the id must do.
	name := cmp.Or(catalog.Storable(machine), h.ID())
	if embedded {
		name = "default"
	}
	for _, name := range []string{name, name + "-" + h.FolderID()[:6]} {
		inserted, err := tx.InsertHost(ctx, db.InsertHostParams{ID: h.ID(), Name: name, Embedded: embedded, FolderID: h.FolderID()})
		if err != nil {
			return err
		}
		if inserted > 0 {
			return tx.HostChildrenOfDefaultCluster(ctx, h.ID())
		}
	}
	return fmt.Errorf("the name %s is another host's", name)
}
