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
	"axiomdb/internal/secrets"
)

const (
	identityName = "host.json"
	lockName     = "host.lock"
)

// ErrInUse means that another process runs the host.
var ErrInUse = errors.New("is in use")

// Identity ties a folder to its row in the catalog. Its names in JSON never change.
type Identity struct {
	HostID   string `json:"host_id"`
	FolderID string `json:"folder_id"`
	KeyID    string `json:"master_key_id"`
	// RehearsalID is empty unless a rehearsal of a restore has made the folder.
	RehearsalID string `json:"rehearsal_id,omitempty"`
}

// ReadIdentity changes nothing. HostID is empty for a folder that no host has used.
// It refuses one that could never be this catalog's, so that a rehearsal and the real installation share none.
func ReadIdentity(ctx context.Context, queries *db.Queries, key *secrets.MasterKey, dir string) (Identity, error) {
	rehearsalID, err := queries.GetRehearsalID(ctx)
	if err != nil {
		return Identity{}, err
	}
	path := filepath.Join(dir, identityName)
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return Identity{KeyID: key.ID(), RehearsalID: rehearsalID}, nil
	}
	var found Identity
	switch err := cmp.Or(err, json.Unmarshal(text, &found)); {
	case err != nil:
		return found, fmt.Errorf("read %s: %w", path, err)
	case found.KeyID != key.ID():
		return found, fmt.Errorf("the host in %s was made under another master key: put the original key back, or choose another --host-dir", dir)
	case found.RehearsalID != rehearsalID && found.RehearsalID == "":
		return found, fmt.Errorf("%s is the folder of a real host, which a rehearsal must not use: give an empty --host-dir, or none", dir)
	case found.RehearsalID != rehearsalID:
		return found, fmt.Errorf("a rehearsal has used %s, whose branches would pass for this installation's: delete that folder, or choose another --host-dir", dir)
	}
	return found, nil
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
		return nil, errors.Join(fmt.Errorf("the host's folder %s %w: stop that process, or choose another --host-dir: %w", dir, ErrInUse, err), lock.Close())
	}
	return lock, nil
}

func (h *Host) errReplaced() error {
	return fmt.Errorf("the host in %s has been removed, or restored into another folder, so its data is out of date and it does not serve: use an empty --host-dir",
		h.Servers.Dir)
}

// register finds the folder's row in the catalog, or adds one. It refuses a folder that is not the one which the row names.
func (h *Host) register(ctx context.Context) error {
	defaultID, err := h.DB.GetDefaultClusterID(ctx)
	if err != nil {
		return err
	}
	if h.identity, err = ReadIdentity(ctx, h.DB.Queries, h.Key, h.Servers.Dir); err != nil {
		return err
	}
	isNew := h.ID() == ""
	if isNew {
		h.identity.HostID, h.identity.FolderID = cmp.Or(h.Replaces, names.HostID.New()), strings.ToLower(rand.Text())
		if h.Embedded {
			h.identity.HostID = defaultID
		}
	}
	return catalog.InTx(ctx, h.DB.Pool, func(tx catalog.Tx) error {
		if err := tx.LockUntilCommit(ctx, "hosts"); err != nil {
			return err
		}
		if err := h.claimRow(ctx, tx, h.ID() == defaultID); err != nil || !isNew {
			return err
		}
		text, _ := json.Marshal(h.identity) // It has only text.
		return atomicfile.Write(filepath.Join(h.Servers.Dir, identityName), text, 0o600)
	})
}

func (h *Host) claimRow(ctx context.Context, tx catalog.Tx, embedded bool) error {
	row, err := tx.GetHost(ctx, h.ID())
	switch {
	case catalog.IsNotFound(err):
		return h.insertRow(ctx, tx, embedded)
	case err != nil || row.FolderID == h.FolderID() && row.DeletedAt == nil:
		return err
	case h.Replaces == h.ID():
		return tx.SetHostFolder(ctx, h.FolderID(), h.ID())
	case !embedded:
		return h.errReplaced()
	}
	// The embedded host is the same whatever its folder, so an empty one would look as if every branch were gone.
	branches, err := tx.CountBranchesOnHost(ctx, h.ID())
	if err != nil {
		return err
	}
	if branches > 0 {
		return fmt.Errorf("%s is not the folder that holds this host's %d branches: give the --host-dir of earlier starts, move that folder here, or rebuild them from their backups with `axiomd restore --keep-catalog --replace-host %s`",
			h.Servers.Dir, branches, row.Name)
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
