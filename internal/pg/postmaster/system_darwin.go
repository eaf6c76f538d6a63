package postmaster

import (
	"context"
	"fmt"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// locale is the UTF-8 locale that every macOS has.
const locale = "en_US.UTF-8"

// recoverySyncMethod is the only one that macOS has.
const recoverySyncMethod = "fsync"

// childPath names an entry of the folder for PostgreSQL, whose user must be able to enter the parents.
func (f *folder) childPath(name string) string { return f.join(name) }

// stopWithParent has no means here. The next start ends the orphan.
func stopWithParent(*syscall.SysProcAttr) {}

// lowerPriority is best effort: the process may have ended.
func lowerPriority(pid int) { _ = syscall.Setpriority(syscall.PRIO_PROCESS, pid, niceness) }

func lowerSessions([]int) bool { return false }

func listProcesses(uid uint32) ([]listedProcess, error) {
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	table, err := exec.CommandContext(ctx, "/bin/ps", "-axww", "-o", "uid=,pid=,command=").Output()
	if err != nil {
		return nil, fmt.Errorf("run ps: %w", err)
	}
	var listed []listedProcess
	for line := range strings.Lines(string(table)) {
		fields := strings.Fields(line)
		if len(fields) < 3 || fields[0] != strconv.FormatUint(uint64(uid), 10) {
			continue
		}
		if pid, err := strconv.Atoi(fields[1]); err == nil {
			listed = append(listed, listedProcess{pid, strings.Join(fields[2:], " ")})
		}
	}
	return listed, nil
}

// MachineMemory returns the bytes of memory that this process and its children can have.
func MachineMemory() uint64 {
	bytes, err := unix.SysctlUint64("hw.memsize")
	if err != nil {
		return assumedMemory
	}
	return bytes
}
