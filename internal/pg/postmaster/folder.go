package postmaster

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"

	"axiomdb/internal/atomicfile"
)

// The entries of a cluster's folder.
const (
	dataName     = "data"  // PostgreSQL's data directory. It appears only when it is complete.
	draftPrefix  = "init-" // A data directory being made.
	settingsName = "postgresql.conf"
	hbaName      = "pg_hba.conf"
	socketLink   = "socket" // Links to the socket's folder while the cluster runs.
)

// folder holds a cluster's files. It belongs to our user, and its entries to PostgreSQL's.
type folder struct {
	path   string
	handle *os.File
	owner  account
	// marker is in the title of each of the cluster's processes. A copy of the folder has another.
	marker string
}

// Exists reports whether dir holds a cluster.
func Exists(dir string) bool {
	_, err := os.Lstat(filepath.Join(dir, dataName))
	return err == nil
}

func openFolder(path string) (*folder, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	if err := os.MkdirAll(path, 0o700); err != nil {
		return nil, err
	}
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	identity := info.Sys().(*syscall.Stat_t)
	f := &folder{path: path, marker: fmt.Sprintf("axiomdb-%x-%x", identity.Dev, identity.Ino)}
	if f.owner, err = chooseAccount(f.join(dataName)); err != nil {
		return nil, err
	}
	if f.owner.foreign {
		if err := os.Chmod(path, 0o711); err != nil {
			return nil, err
		}
		if err := f.owner.takeTree(f.join(dataName)); err != nil {
			return nil, err
		}
	}
	if f.handle, err = os.Open(path); err != nil {
		return nil, err
	}
	return f, nil
}

func (f *folder) close() error { return f.handle.Close() }

func (f *folder) join(names ...string) string {
	return filepath.Join(f.path, filepath.Join(names...))
}

// DataDirIn returns where PostgreSQL's data directory lies in a cluster's folder.
func DataDirIn(dir string) string { return filepath.Join(dir, dataName) }

// MajorIn returns the version that made the data in a cluster's folder, or 0 if there is no data yet.
func MajorIn(dir string) (int, error) {
	if !Exists(dir) {
		return 0, nil
	}
	path := filepath.Join(dir, dataName, "PG_VERSION")
	text, err := os.ReadFile(path)
	if err != nil {
		return 0, fmt.Errorf("read the version of the data: %w", err)
	}
	major, err := strconv.Atoi(strings.TrimSpace(string(text)))
	if err != nil || major <= 0 {
		return 0, fmt.Errorf("%s holds %.20q, which is no major version", path, text)
	}
	return major, nil
}

// write stores a file that only PostgreSQL's user can read. An unchanged one costs no wait for the disk.
func (f *folder) write(name, content string) error {
	if old, err := os.ReadFile(f.join(name)); err != nil || string(old) != content {
		if err := atomicfile.Write(f.join(name), []byte(content), 0o600); err != nil {
			return err
		}
	}
	return f.owner.take(f.join(name))
}

func ignoreMissing(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}
