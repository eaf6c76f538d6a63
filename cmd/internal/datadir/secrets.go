package datadir

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"axiomdb/internal/atomicfile"
	"axiomdb/internal/pg/postmaster"
	"axiomdb/internal/secrets"
)

const (
	masterKeyName  = "master.key"
	adminTokenName = "admin.token"

	maxFileSize = 64 << 10
)

// MasterKey returns the folder's key. Only a folder with no data gets a new one.
func (d *Dir) MasterKey() (*secrets.MasterKey, error) {
	path := d.join(masterKeyName)
	if _, err := os.Lstat(path); !errors.Is(err, fs.ErrNotExist) {
		return secrets.ReadMasterKey(path)
	}
	if _, err := os.Lstat(d.AdminTokenPath()); err == nil || postmaster.Exists(d.ClusterPath()) {
		return nil, fmt.Errorf("the master key %s is missing, and the data beside it opens with no other: put it back, or name it with --master-key-file", path)
	}
	text := secrets.GenerateMasterKey()
	if err := atomicfile.Write(path, text, 0o600); err != nil {
		return nil, err
	}
	return secrets.ParseMasterKey(text)
}

// MasterKeyPathIn returns where a data folder keeps its key.
func MasterKeyPathIn(path string) string { return filepath.Join(path, masterKeyName) }

// AdminTokenPath returns where the admin token is stored.
func (d *Dir) AdminTokenPath() string { return d.join(adminTokenName) }

// AdminToken returns the stored token, or "" if there is none.
func (d *Dir) AdminToken() (string, error) { return AdminTokenIn(d.path) }

// AdminTokenIn is AdminToken for a folder that need not be ours.
func AdminTokenIn(path string) (string, error) {
	text, err := readSmall(filepath.Join(path, adminTokenName))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return "", fmt.Errorf("read the admin token: %w", err)
	}
	return strings.TrimSpace(string(text)), nil
}

// SetAdminToken stores the token where only our user can read it.
func (d *Dir) SetAdminToken(token string) error {
	return atomicfile.Write(d.AdminTokenPath(), []byte(token+"\n"), 0o600)
}

// readSmall stops at maxFileSize, past which none of our files parses.
func readSmall(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(io.LimitReader(file, maxFileSize))
}
