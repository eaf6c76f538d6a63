package postmaster

import (
	"errors"
	"io/fs"
	"math"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// locale sorts by code point, so that no upgrade of the C library reorders an index.
const locale = "C.UTF-8"

// recoverySyncMethod spares a start after a crash from syncing each file of every database.
const recoverySyncMethod = "syncfs"

// childPath names an entry of the folder for PostgreSQL. Under root the way leads
// through the open folder that each child inherits, as its user may not enter the parents.
func (f *folder) childPath(name string) string {
	if f.owner.foreign {
		return "/proc/self/fd/3/" + name
	}
	return f.join(name)
}

// stopWithParent gives PostgreSQL a clean shutdown when we are killed.
func stopWithParent(attr *syscall.SysProcAttr) { attr.Pdeathsig = syscall.SIGINT }

// lowerPriority is best effort: the process may have ended, and a sandbox may forbid any part of it.
func lowerPriority(pid int) {
	const ofProcess, lowestBestEffort = 1, 2<<13 | 7
	_ = syscall.Setpriority(syscall.PRIO_PROCESS, pid, niceness)
	_, _, _ = syscall.Syscall(syscall.SYS_IOPRIO_SET, ofProcess, uintptr(pid), lowestBestEffort)
	_ = os.WriteFile("/proc/"+strconv.Itoa(pid)+"/oom_score_adj", []byte("500"), 0)
}

// lowerSessions reports whether Linux shares the processor between sessions first. Each backend
// makes a session of its own, where its niceness means nothing, and a session inherits none.
func lowerSessions(pids []int) bool {
	if enabled, _ := os.ReadFile("/proc/sys/kernel/sched_autogroup_enabled"); string(enabled) != "1\n" {
		return false
	}
	for _, pid := range pids {
		path, value := "/proc/"+strconv.Itoa(pid)+"/autogroup", strconv.Itoa(niceness)
		if group, _ := os.ReadFile(path); strings.HasSuffix(string(group), " nice "+value+"\n") {
			continue
		}
		if err := os.WriteFile(path, []byte(value), 0); errors.Is(err, syscall.EAGAIN) { // Without root, one in 100 ms is allowed.
			time.Sleep(110 * time.Millisecond)
			_ = os.WriteFile(path, []byte(value), 0)
		}
	}
	return true
}

func listProcesses(uid uint32) ([]listedProcess, error) {
	entries, err := os.ReadDir("/proc")
	if err != nil {
		return nil, err
	}
	var listed []listedProcess
	for _, entry := range entries {
		pid, err := strconv.Atoi(entry.Name())
		if err != nil {
			continue
		}
		// Either read fails if the process has just ended.
		if info, err := entry.Info(); err != nil || info.Sys().(*syscall.Stat_t).Uid != uid {
			continue
		}
		if command, err := os.ReadFile("/proc/" + entry.Name() + "/cmdline"); err == nil {
			listed = append(listed, listedProcess{pid, strings.ReplaceAll(string(command), "\x00", " ")})
		}
	}
	return listed, nil
}

// MachineMemory returns the bytes of memory that this process and its children can have.
func MachineMemory() uint64 {
	var info syscall.Sysinfo_t
	if err := syscall.Sysinfo(&info); err != nil {
		return assumedMemory
	}
	return min(uint64(info.Totalram)*uint64(info.Unit), cgroupLimit(os.DirFS("/"))) //nolint:unconvert // It is 32 bits wide on some machines.
}

// cgroupLimit returns the lowest memory limit of our control group and its ancestors, in bytes.
func cgroupLimit(root fs.FS) uint64 {
	limit := uint64(math.MaxUint64)
	groups, _ := fs.ReadFile(root, "proc/self/cgroup") // Without it there is no limit to find.
	for line := range strings.Lines(string(groups)) {
		fields := strings.SplitN(strings.TrimSpace(line), ":", 3)
		var mount, file string
		switch {
		case len(fields) < 3:
			continue
		case fields[1] == "":
			mount, file = "sys/fs/cgroup", "memory.max"
		case slices.Contains(strings.Split(fields[1], ","), "memory"):
			mount, file = "sys/fs/cgroup/memory", "memory.limit_in_bytes"
		default:
			continue
		}
		for group := path.Clean("/" + fields[2]); ; group = path.Dir(group) {
			text, _ := fs.ReadFile(root, path.Join(mount, group, file))
			if bytes, err := strconv.ParseUint(strings.TrimSpace(string(text)), 10, 64); err == nil {
				limit = min(limit, bytes)
			}
			if group == "/" {
				break
			}
		}
	}
	return limit
}
