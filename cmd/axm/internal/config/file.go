// Package config decides which server axm calls and as whom, and keeps logins between runs.
package config

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"axiomdb/internal/atomicfile"
)

const (
	fileName    = "axm.json"
	fileVersion = 1
)

// File is what axm remembers.
type File struct {
	Version int `json:"version"`
	// Current is the URL of the latest login.
	Current string            `json:"current,omitempty"`
	Servers map[string]Server `json:"servers"`
}

// Server is what is remembered of one URL, and used with no other.
type Server struct {
	Token   string `json:"token,omitempty"`
	CA      string `json:"ca,omitempty"`
	Project string `json:"project,omitempty"`
}

// Dir returns the folder of axm's own files, which may not exist yet.
func Dir() (string, error) {
	if dir := os.Getenv("AXIOMDB_CONFIG_DIR"); dir != "" {
		return filepath.Abs(dir)
	}
	if base := os.Getenv("XDG_CONFIG_HOME"); filepath.IsAbs(base) {
		return filepath.Join(base, "axiomdb"), nil
	}
	home, err := os.UserHomeDir()
	if err != nil {
		return "", fmt.Errorf("find a folder for axm's settings: %w: set AXIOMDB_CONFIG_DIR", err)
	}
	return filepath.Join(home, ".config", "axiomdb"), nil
}

// Load returns an empty File if there is none.
func Load() (File, error) {
	dir, err := Dir()
	if err != nil {
		return File{}, nil // A job in CI may have no home, and needs none.
	}
	return load(filepath.Join(dir, fileName))
}

func load(path string) (File, error) {
	file := File{Version: fileVersion}
	text, err := ReadText(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return file, fmt.Errorf("read axm's settings: %w", err)
	}
	if text != "" {
		if err := json.Unmarshal([]byte(text), &file); err != nil {
			return file, fmt.Errorf("read %s: %w: correct it, or delete it and log in again", path, err)
		}
	}
	if file.Version != fileVersion {
		return file, fmt.Errorf("%s has version %d, and this axm reads version %d: upgrade axm", path, file.Version, fileVersion)
	}
	if file.Servers == nil {
		file.Servers = map[string]Server{}
	}
	return file, nil
}

// Update changes the file, which only its owner can read. Runs of axm take turns at it.
func Update(change func(*File)) error {
	dir, err := Dir()
	if err != nil {
		return err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return fmt.Errorf("save axm's settings: %w", err)
	}
	lock, err := os.Open(dir)
	if err != nil {
		return fmt.Errorf("save axm's settings: %w", err)
	}
	defer lock.Close()
	_ = syscall.Flock(int(lock.Fd()), syscall.LOCK_EX) // Some network disks cannot lock a folder. The write is atomic anyway.

	path := filepath.Join(dir, fileName)
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	file, err := load(path)
	if err != nil {
		return err
	}
	change(&file)
	text, err := json.MarshalIndent(file, "", "  ")
	if err != nil {
		return err
	}
	return atomicfile.Write(path, append(text, '\n'), 0o600)
}

// UpdateServer changes what is remembered of one URL.
func UpdateServer(url string, change func(*Server)) error {
	return Update(func(file *File) {
		server := file.Servers[url]
		change(&server)
		file.Servers[url] = server
	})
}
