package pgclone

import (
	"os"

	"golang.org/x/sys/unix"
)

// reflink creates a file that shares the blocks of source or, where that cannot be done, an empty one.
func reflink(source *os.File, path string) (clone *os.File, reflinked bool, err error) {
	if clone, err = os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600); err != nil {
		return nil, false, err
	}
	// File systems refuse in many ways. If the cause is a fault, the plain copy meets it too.
	return clone, unix.IoctlFileClone(int(clone.Fd()), int(source.Fd())) == nil, nil
}

// startWriting lets the disk work during a copy, so that the sync at its end is short.
func startWriting(file *os.File) {
	_ = unix.SyncFileRange(int(file.Fd()), 0, 0, unix.SYNC_FILE_RANGE_WRITE)
}

// hasOneJournal reports whether the file system writes all changes of metadata to one log, in their order.
func hasOneJournal(path string) bool {
	var fs unix.Statfs_t
	return unix.Statfs(path, &fs) == nil && fs.Type == unix.XFS_SUPER_MAGIC
}
