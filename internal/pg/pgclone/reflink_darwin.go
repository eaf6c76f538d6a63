package pgclone

import (
	"os"

	"golang.org/x/sys/unix"
)

// reflink creates a file that shares the blocks of source or, where that cannot be done, an empty one.
func reflink(source *os.File, path string) (clone *os.File, reflinked bool, err error) {
	reflinked = unix.Fclonefileat(int(source.Fd()), unix.AT_FDCWD, path, 0) == nil
	clone, err = os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o600)
	return clone, reflinked, err
}

func startWriting(*os.File) {}

func hasOneJournal(string) bool { return false }
