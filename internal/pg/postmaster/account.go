package postmaster

import (
	"errors"
	"io/fs"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"
)

// account is the system user that PostgreSQL runs as.
type account struct {
	uid, gid uint32
	foreign  bool // It is not our user: we are root, which PostgreSQL refuses to be.
}

// chooseAccount keeps existing data with its owner, so that adding a system user later changes nothing.
func chooseAccount(dataDir string) (account, error) {
	if os.Geteuid() != 0 {
		return account{uid: uint32(os.Geteuid()), gid: uint32(os.Getegid())}, nil
	}
	if info, err := os.Stat(dataDir); err == nil {
		stat := info.Sys().(*syscall.Stat_t)
		if owner, err := user.LookupId(strconv.FormatUint(uint64(stat.Uid), 10)); err == nil {
			if found, ok := unprivileged(owner); ok {
				return found, nil
			}
		}
	}
	for _, name := range []string{"axiomdb", "postgres", "nobody"} {
		if candidate, err := user.Lookup(name); err == nil {
			if found, ok := unprivileged(candidate); ok {
				return found, nil
			}
		}
	}
	return account{}, errors.New("PostgreSQL does not run as root, and there is no user axiomdb, postgres or nobody: add one with `useradd --system axiomdb`")
}

func unprivileged(u *user.User) (account, bool) {
	uid, uidErr := strconv.ParseUint(u.Uid, 10, 32)
	gid, gidErr := strconv.ParseUint(u.Gid, 10, 32)
	return account{uid: uint32(uid), gid: uint32(gid), foreign: true}, uidErr == nil && gidErr == nil && uid != 0
}

func (a account) credential() *syscall.Credential {
	if !a.foreign {
		return nil
	}
	return &syscall.Credential{Uid: a.uid, Gid: a.gid}
}

func (a account) take(path string) error {
	if !a.foreign {
		return nil
	}
	return os.Lchown(path, int(a.uid), int(a.gid))
}

// takeTree adopts data that root copied or unpacked. The top goes last, so an interrupted run is repeated.
func (a account) takeTree(top string) error {
	top, err := filepath.EvalSymlinks(top)
	if err != nil {
		return ignoreMissing(err)
	}
	if info, err := os.Stat(top); err != nil || info.Sys().(*syscall.Stat_t).Uid == a.uid {
		return err
	}
	err = filepath.WalkDir(top, func(path string, _ fs.DirEntry, err error) error {
		if err != nil || path == top {
			return err
		}
		return a.take(path)
	})
	if err != nil {
		return err
	}
	return a.take(top)
}

func (a account) ownsPrivateDir(path string) bool {
	info, err := os.Lstat(path)
	return err == nil && info.IsDir() && info.Mode().Perm() == 0o700 && info.Sys().(*syscall.Stat_t).Uid == a.uid
}
