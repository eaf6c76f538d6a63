package postmaster

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"axiomdb/internal/pulse"
)

const (
	lockFileName = "postmaster.pid"

	orphanStopLimit = 30 * time.Second // For a clean shutdown, before it is killed.
	orphanKillLimit = 30 * time.Second
	detachLimit     = 2 * time.Second // A dying process loses its title before its shared memory.
)

// listedProcess is an entry of the system's process table.
type listedProcess struct {
	pid     int
	command string // Arguments joined by spaces, or the title that the process gave itself.
}

// MayBeRunning reports whether the last server in dir did not stop in order. Only then is the process table worth reading.
func MayBeRunning(dir string) bool {
	_, noLink := os.Lstat(filepath.Join(dir, socketLink))
	_, noLock := os.Lstat(filepath.Join(dir, dataName, lockFileName))
	return noLink == nil || noLock == nil
}

// EndLeftovers ends what a killed process left running in dir, without starting the server.
func EndLeftovers(ctx context.Context, dir string) error {
	if !MayBeRunning(dir) {
		return nil
	}
	folder, err := openFolder(dir)
	if err != nil {
		return err
	}
	s := &Server{config: Config{Name: "the server in " + dir}, folder: folder}
	if err = s.clearLeftovers(ctx); err == nil {
		err = folder.removeSocketDir()
	}
	return errors.Join(err, folder.close())
}

// clearLeftovers ends what a killed axiomd or a killed postmaster left running, and removes the stale lock file.
// Processes are recognised by the marker in their titles: the id in the lock file may be anyone's by now.
func (s *Server) clearLeftovers(ctx context.Context) error {
	if err := s.endOrphans(ctx); err != nil {
		return fmt.Errorf("end %s's earlier processes: %w", s.config.Name, err)
	}
	for start := time.Now(); ; {
		lock := s.folder.readLockFile()
		if !lock.memoryInUse() {
			return ignoreMissing(os.Remove(s.folder.join(dataName, lockFileName)))
		}
		if time.Since(start) > detachLimit {
			return fmt.Errorf("a PostgreSQL that axiomd did not start (process %d) is using %s: stop it first", lock.pid, s.folder.join(dataName))
		}
		if err := pulse.Sleep(ctx, pollInterval); err != nil {
			return err
		}
	}
}

func (s *Server) endOrphans(ctx context.Context) error {
	for start := time.Now(); ; {
		postmasters, children, err := s.folder.processes()
		if err != nil || len(postmasters)+len(children) == 0 {
			return err
		}
		// A child without its postmaster may never notice, for example in a long computation.
		targets, signal := append(children, postmasters...), syscall.SIGKILL
		switch waited := time.Since(start); {
		case waited > orphanStopLimit+orphanKillLimit:
			return fmt.Errorf("processes %v outlive SIGKILL", targets)
		case waited < orphanStopLimit && len(postmasters) > 0:
			targets, signal = postmasters, syscall.SIGINT
		}
		for _, pid := range targets {
			_ = syscall.Kill(pid, signal) // The next round sees whether it worked.
		}
		if err := pulse.Sleep(ctx, 5*pollInterval); err != nil {
			return err
		}
	}
}

func (f *folder) processes() (postmasters, children []int, err error) {
	listed, err := listProcesses(f.owner.uid)
	for _, p := range listed {
		switch {
		case strings.HasPrefix(p.command, "postgres: "+f.marker+": "):
			children = append(children, p.pid)
		case strings.Contains(p.command, "/postgres -D ") && strings.Contains(p.command, " -c cluster_name="+f.marker+" "):
			postmasters = append(postmasters, p.pid)
		}
	}
	return postmasters, children, err
}

// lockFile is what a postmaster says of itself. It writes the lines one by one as it starts.
type lockFile struct {
	pid       int
	hasMemory bool
	memoryID  int // Of a System V segment that each of its processes attaches.
	ready     bool
}

func (f *folder) readLockFile() lockFile {
	text, _ := os.ReadFile(f.join(dataName, lockFileName)) // No file says as little as an empty one.
	return parseLockFile(string(text))
}

func parseLockFile(text string) lockFile {
	const memoryLine, statusLine = 6, 7
	lines := strings.Split(text, "\n")
	var lock lockFile
	lock.pid, _ = strconv.Atoi(lines[0])
	if len(lines) > memoryLine {
		var key uint64
		_, err := fmt.Sscan(lines[memoryLine], &key, &lock.memoryID)
		lock.hasMemory = err == nil
	}
	lock.ready = len(lines) > statusLine && strings.TrimSpace(lines[statusLine]) == "ready"
	return lock
}

func (l lockFile) memoryInUse() bool {
	if !l.hasMemory {
		return false
	}
	var segment unix.SysvShmDesc
	_, err := unix.SysvShmCtl(l.memoryID, unix.IPC_STAT, &segment)
	// Single-user mode writes its id negated.
	return err == nil && segment.Nattch > 0 && int(segment.Cpid) == max(l.pid, -l.pid)
}
