// Package diskguard keeps the PostgreSQL servers on this machine from filling their disks.
//
// It sizes their WAL to the free space, holds a reserve file on each disk, and stops the projects' writers as the
// levels of diskspace are reached. It needs only the servers' folders and a superuser's login: no catalog.
// Each running server is watched apart, so one that hangs delays no other, and one that does not run costs nothing.
package diskguard

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"
)

// Guard is what the servers of one process have in common. The zero Guard works, and tells nobody what it does.
type Guard struct {
	// Ending is called before backends are terminated, so that their clients can be told why. It must not wait.
	Ending func(database string, pids []uint32)
	// Stopped is told of each database whose writers are stopped, once for each shortage. It must not wait.
	Stopped func(folder, database string)

	disks sync.Map // *disk by device
}

// Config describes a server.
type Config struct {
	// ReserveFile is on the server's file system, outside its data. Of the servers on one, only the first to start gets its file.
	ReserveFile string
	// Child is set for the server of a child branch, which has less WAL and is stopped sooner.
	Child bool
	// CopyOnWrite is set if the server's files may share blocks, so that changing a row takes space.
	CopyOnWrite bool
	// LimitsSlots is set if replication slots are to be given up before their WAL fills the disk.
	LimitsSlots bool
	// WALSegment is the size of a file of the WAL, in bytes. The default is PostgreSQL's.
	WALSegment int64
	Logger     *slog.Logger
}

// disk is one file system.
type disk struct {
	reserve          reserve
	children, others atomic.Int64 // the servers that run
}

func (g *Guard) diskOf(reserveFile string) (*disk, error) {
	info, err := os.Stat(filepath.Dir(reserveFile))
	if err != nil {
		return nil, fmt.Errorf("find the disk to guard: %w", err)
	}
	found, _ := g.disks.LoadOrStore(info.Sys().(*syscall.Stat_t).Dev, &disk{reserve: reserve{path: reserveFile}})
	d := found.(*disk)
	if d.reserve.path != reserveFile {
		_ = os.Remove(reserveFile) // An earlier run may have held it, and nothing would release it.
	}
	return d, nil
}
