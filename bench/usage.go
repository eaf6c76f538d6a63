package main

import (
	"fmt"
	"maps"
	"time"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"
)

// cpuTime is the user and system time of all of a process's threads, to the nanosecond.
func cpuTime(pid int) (time.Duration, error) {
	const schedulerClock = 2
	clock := int32(^pid<<3 | schedulerClock) // What clock_getcpuclockid returns on Linux.
	var used unix.Timespec
	if err := unix.ClockGettime(clock, &used); err != nil {
		return 0, fmt.Errorf("read the CPU time of process %d: %w", pid, err)
	}
	return time.Duration(used.Nano()), nil
}

// familyCPUTime is that of a process, and that of it and all its descendants, also those that have ended.
func familyCPUTime(pid int) (own, all time.Duration, err error) {
	// A child that ends during the reading would be counted twice or not at all, so two readings must see the same processes.
	for range 100 {
		before, err := family(pid)
		if err != nil {
			return 0, 0, err
		}
		all = 0
		for member, ofEndedChildren := range before {
			used, _ := cpuTime(member) // The second reading shows if it has gone.
			if all += used + ofEndedChildren; member == pid {
				own = used
			}
		}
		if after, err := family(pid); err != nil || maps.Equal(before, after) {
			return own, all, err
		}
	}
	return 0, 0, fmt.Errorf("the children of process %d change too fast to be counted", pid)
}

// family maps a process and its descendants to the CPU time of their ended children, which Linux gives only in ticks.
func family(pid int) (map[int]time.Duration, error) {
	const tick = 10 * time.Millisecond // USER_HZ, which is fixed
	processes, err := procfs.AllProcs()
	if err != nil {
		return nil, err
	}
	var found []procfs.ProcStat
	children := map[int][]procfs.ProcStat{}
	for _, process := range processes {
		stat, err := process.Stat()
		if err != nil {
			continue // It has ended.
		}
		if children[stat.PPID] = append(children[stat.PPID], stat); stat.PID == pid {
			found = append(found, stat)
		}
	}
	if len(found) == 0 {
		return nil, fmt.Errorf("process %d has ended", pid)
	}
	members := map[int]time.Duration{}
	for i := 0; i < len(found); i++ {
		members[found[i].PID] = time.Duration(found[i].CUTime+found[i].CSTime) * tick
		found = append(found, children[found[i].PID]...)
	}
	return members, nil
}

func residentMiB(pid int) (float64, error) {
	process, err := procfs.NewProc(pid)
	if err != nil {
		return 0, err
	}
	memory, err := process.ProcSMapsRollup()
	return float64(memory.Rss) / (1 << 20), err
}
