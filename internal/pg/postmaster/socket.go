package postmaster

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
)

const (
	socketDirPrefix = "axiomdb-socket-"
	socketName      = ".s.PGSQL." + port
)

// plainShortPath matches folders that leave room in a socket's 104-byte path, and need no quoting in settings or URLs.
var plainShortPath = regexp.MustCompile(`^/[\w./-]{1,55}$`)

// newSocketDir makes the socket's folder. It lies outside the cluster's folder,
// whose path may be too long for a socket.
func (f *folder) newSocketDir() (string, error) {
	if err := f.removeSocketDir(); err != nil {
		return "", err
	}
	parent := os.TempDir()
	// Root's own temporary folder may be closed to PostgreSQL's user.
	if f.owner.foreign || !plainShortPath.MatchString(parent) {
		parent = "/tmp"
	}
	dir, err := os.MkdirTemp(parent, socketDirPrefix)
	if err != nil {
		return "", err
	}
	if err := errors.Join(f.owner.take(dir), os.Symlink(dir, f.join(socketLink))); err != nil {
		return "", errors.Join(err, os.Remove(dir))
	}
	// The folder names its cluster, since a copy of the cluster's folder carries the link along.
	return dir, os.WriteFile(filepath.Join(dir, f.marker), nil, 0o600)
}

// resetSocketDir readies the folder for another server, also if a cleaner of temporary files took it.
func (f *folder) resetSocketDir(dir string) error {
	err := os.Mkdir(dir, 0o700)
	if err == nil {
		return errors.Join(os.WriteFile(filepath.Join(dir, f.marker), nil, 0o600), f.owner.take(dir))
	}
	if !errors.Is(err, fs.ErrExist) {
		return err
	}
	if !f.owner.ownsPrivateDir(dir) {
		return fmt.Errorf("the socket folder %s is no longer private: restart axiomd to get a new one", dir)
	}
	// PostgreSQL would trust the process id in it.
	return ignoreMissing(os.Remove(filepath.Join(dir, socketName+".lock")))
}

func (f *folder) removeSocketDir() error {
	dir, err := readSocketLink(f.path)
	if err == nil && strings.HasPrefix(filepath.Base(dir), socketDirPrefix) && f.owner.ownsPrivateDir(dir) {
		if _, err := os.Lstat(filepath.Join(dir, f.marker)); err == nil {
			if err := os.RemoveAll(dir); err != nil {
				return err
			}
		}
	}
	// A copy that followed links has made a folder of it.
	return os.RemoveAll(f.join(socketLink))
}

func readSocketLink(clusterDir string) (string, error) {
	return os.Readlink(filepath.Join(clusterDir, socketLink))
}
