// Package datadir is the folder that holds an installation's state, used by one process at a time.
package datadir

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"syscall"

	"axiomdb/internal/atomicfile"
)

const (
	lockName    = "axiomd.lock"
	clusterName = "postgres"
	hostName    = "host"
	backupsName = "backups"
	spoolName   = "spool"
)

// SystemPath is the data folder of a server that root starts.
const SystemPath = "/var/lib/axiomdb"

// ErrInUse says that another process has the folder.
var ErrInUse = errors.New("it is in use")

// Dir is a data folder that this process has to itself.
type Dir struct {
	path string
	lock *os.File
	// shared is set if a predecessor or a successor may hold the same lock.
	shared bool
}

// Default returns the data folder of a user who names none.
func Default() (string, error) {
	if os.Geteuid() == 0 {
		return SystemPath, nil
	}
	if state := os.Getenv("XDG_STATE_HOME"); filepath.IsAbs(state) {
		return filepath.Join(state, "axiomdb"), nil
	}
	home, err := os.UserHomeDir()
	if err != nil {
		return "", fmt.Errorf("find a data folder: %w: name one with --data-dir", err)
	}
	if runtime.GOOS == "darwin" {
		return filepath.Join(home, "Library", "Application Support", "axiomdb"), nil
	}
	return filepath.Join(home, ".local", "state", "axiomdb"), nil
}

// Open creates the folder if it is missing and locks it. The lock ends with the process, however that ends.
func Open(path string) (*Dir, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, fmt.Errorf("find the data folder: %w", err)
	}
	if err := os.MkdirAll(path, 0o700); err != nil {
		return nil, fmt.Errorf("create the data folder: %w", err)
	}
	// Where the parent cannot be read, the folder was there before.
	_ = atomicfile.SyncDir(filepath.Dir(path))

	lock, err := os.OpenFile(filepath.Join(path, lockName), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, fmt.Errorf("open the data folder: %w", err)
	}
	if err := acquire(lock); err != nil {
		return nil, errors.Join(fmt.Errorf("lock the data folder %s: %w", path, err), lock.Close())
	}
	return &Dir{path: path, lock: lock}, nil
}

func acquire(lock *os.File) error {
	err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
	if errors.Is(err, syscall.EWOULDBLOCK) {
		holder := "another process"
		text, _ := io.ReadAll(io.LimitReader(lock, 32))
		if pid, err := strconv.Atoi(strings.TrimSpace(string(text))); err == nil {
			holder = fmt.Sprint("process ", pid)
		}
		return fmt.Errorf("%w by %s: stop that, or choose another --data-dir", ErrInUse, holder)
	}
	if err != nil {
		return err
	}
	sign(lock)
	return nil
}

// sign leaves our id as a courtesy, so a full disk must not stop the start here.
func sign(lock *os.File) {
	_ = lock.Truncate(0)
	_, _ = lock.WriteAt(fmt.Appendln(nil, os.Getpid()), 0)
}

// ShareLock returns the lock for a successor. The folder is then free once the last of them has closed it.
func (d *Dir) ShareLock() *os.File {
	d.shared = true
	return d.lock
}

// Inherit is Open for a process that has its predecessor's lock.
func Inherit(path string, lock *os.File) (*Dir, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, fmt.Errorf("find the data folder: %w", err)
	}
	return &Dir{path: path, lock: lock, shared: true}, nil
}

// Claim names this process to those who find the folder in use.
func (d *Dir) Claim() { sign(d.lock) }

// Close lets another process have the folder.
func (d *Dir) Close() error {
	if d.shared {
		return d.lock.Close()
	}
	// A child that is being started shares the descriptor for a moment, so closing alone may not unlock.
	return errors.Join(syscall.Flock(int(d.lock.Fd()), syscall.LOCK_UN), d.lock.Close())
}

// Path returns the folder's absolute path.
func (d *Dir) Path() string { return d.path }

// ClusterPath returns the embedded cluster's folder.
func (d *Dir) ClusterPath() string { return ClusterPathIn(d.path) }

// ClusterPathIn is ClusterPath for a folder that need not be ours.
func ClusterPathIn(path string) string { return filepath.Join(path, clusterName) }

// HostPathIn returns the folder of the dedicated servers, unless the operator names another.
func HostPathIn(path string) string { return filepath.Join(path, hostName) }

// BackupsPath returns the folder that holds backups unless the operator names another place.
func (d *Dir) BackupsPath() string { return BackupsPathIn(d.path) }

// BackupsPathIn is BackupsPath for a folder that need not be ours.
func BackupsPathIn(path string) string { return filepath.Join(path, backupsName) }

// SpoolPathIn returns where Spool lies in a folder that need not be ours.
func SpoolPathIn(path string) string { return filepath.Join(path, spoolName) }

// Spool returns a folder for large temporary files, which it creates if need be.
func (d *Dir) Spool() (string, error) {
	if err := os.MkdirAll(d.join(spoolName), 0o700); err != nil {
		return "", fmt.Errorf("create the spool: %w", err)
	}
	return d.join(spoolName), nil
}

func (d *Dir) join(name string) string { return filepath.Join(d.path, name) }
