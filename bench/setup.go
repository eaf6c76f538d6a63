package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"strings"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"

	"axiomdb/bench/internal/results"
	"axiomdb/internal/pg/pgtools"
)

func describeSetup(ctx context.Context, pgBin, pgbouncer string) (setup results.Setup, err error) {
	if setup, err = describeMachine(); err != nil {
		return setup, fmt.Errorf("describe the machine: %w", err)
	}
	tools, err := pgtools.FindServer(pgBin, 0)
	if err != nil {
		return setup, err
	}
	server, err := versionOf(ctx, tools.Path("postgres"))
	if err != nil {
		return setup, err
	}
	setup.PostgreSQL = strings.Replace(server, "postgres (PostgreSQL)", "PostgreSQL", 1)
	setup.PgBouncer, err = versionOf(ctx, pgbouncer)
	return setup, err
}

func describeMachine() (setup results.Setup, err error) {
	proc, err := procfs.NewDefaultFS()
	if err != nil {
		return setup, err
	}
	memory, err := proc.Meminfo()
	if err != nil {
		return setup, err
	}
	var system unix.Utsname
	if err := unix.Uname(&system); err != nil {
		return setup, err
	}
	return results.Setup{
		Processor: processorName(),
		Cores:     runtime.NumCPU(),
		MemoryGiB: int((*memory.MemTotalBytes + 1<<29) >> 30),
		Kernel:    unix.ByteSliceToString(system.Release[:]),
	}, nil
}

// processorName falls back to the architecture, because not every kernel names the model.
func processorName() string {
	info, _ := os.ReadFile("/proc/cpuinfo")
	if match := regexp.MustCompile(`(?m)^model name\s*: (.+)`).FindSubmatch(info); match != nil {
		return string(match[1])
	}
	return runtime.GOARCH
}

func versionOf(ctx context.Context, program string) (string, error) {
	output, err := exec.CommandContext(ctx, program, "--version").Output()
	if err != nil {
		return "", fmt.Errorf("ask %s for its version: %w", program, err)
	}
	version, _, _ := strings.Cut(string(output), "\n")
	return version, nil
}
