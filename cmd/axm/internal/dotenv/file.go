package dotenv

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"axiomdb/internal/atomicfile"
)

const (
	maxSize  = 1 << 20
	maxLinks = 40
)

// Outcome is what Update found and did.
type Outcome struct {
	Changed bool
	Wide    bool // The file is UTF-16 or UTF-32, which few programs read.
}

// Update sets the variables in the file at path, or in the one that it links to. The file is replaced in
// one step and keeps its mode and owner. A new one is private. After an error it is as it was.
func Update(path string, variables []Variable) (Outcome, error) {
	outcome, err := update(path, variables)
	if err != nil {
		return outcome, fmt.Errorf("update %s: %w", path, err)
	}
	return outcome, nil
}

func update(path string, variables []Variable) (Outcome, error) {
	old, info, err := read(path)
	if err != nil {
		return Outcome{}, err
	}
	updated, err := Set(old, variables)
	if err != nil {
		return Outcome{}, err
	}
	outcome := Outcome{Changed: !bytes.Equal(old, updated), Wide: guessEncoding(old).width > 1}
	if !outcome.Changed { // Development servers restart when the file is touched.
		return outcome, nil
	}
	if path, err = followLinks(path); err != nil {
		return outcome, err
	}
	if info == nil {
		return outcome, atomicfile.Write(path, updated, 0o600)
	}
	if info.Mode()&0o200 == 0 {
		return outcome, errors.New("it is read-only: allow writing with chmod u+w")
	}
	if err := atomicfile.Write(path, updated, info.Mode().Perm()); err != nil {
		return outcome, err
	}
	// Only root may give a file away, and only root would lock its owner out.
	if owner, ok := info.Sys().(*syscall.Stat_t); ok {
		_ = os.Chown(path, int(owner.Uid), int(owner.Gid))
	}
	return outcome, nil
}

// read returns a nil FileInfo for a file that does not exist.
func read(path string) ([]byte, fs.FileInfo, error) {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, nil, nil
	case err != nil:
		return nil, nil, err
	case !info.Mode().IsRegular():
		return nil, nil, errors.New("it is not a regular file")
	case info.Size() > maxSize:
		return nil, nil, errors.New("it is larger than 1 MiB, the most that a .env file may be")
	}
	content, err := os.ReadFile(path)
	return content, info, err
}

// followLinks is filepath.EvalSymlinks for a path whose last target may not exist yet.
func followLinks(path string) (string, error) {
	for range maxLinks {
		// Split, unlike Dir and Join, leaves a .. that follows a linked folder to the system.
		dir, name := filepath.Split(path)
		dir, err := filepath.EvalSymlinks(dir + ".")
		if err != nil {
			return "", fmt.Errorf("find its folder: %w", err)
		}
		path = filepath.Join(dir, name)
		target, err := os.Readlink(path)
		if err != nil {
			return path, nil
		}
		if path = target; !filepath.IsAbs(target) {
			path = dir + "/" + target
		}
	}
	return "", syscall.ELOOP
}
