package pgtest

import (
	"os"
	"os/exec"
	"path/filepath"

	"axiomdb/internal/diskspace"
)

const (
	memoryFolder = "/dev/shm"
	// memoryNeeded leaves room for the clusters of several packages at once.
	memoryNeeded = 8 << 30
)

// KeepFilesInMemory moves the temporary folder to a file system in memory, where files are cheap and fsync is free.
// It does nothing if TMPDIR is set, or if that file system is small or runs no programs. Main calls it.
func KeepFilesInMemory() {
	if space, _ := diskspace.Of(memoryFolder); os.Getenv("TMPDIR") == "" && space.Free >= memoryNeeded && runsPrograms(memoryFolder) {
		_ = os.Setenv("TMPDIR", memoryFolder) // It fails only on a malformed name.
	}
}

func runsPrograms(parent string) bool {
	dir, err := os.MkdirTemp(parent, "axiomdb-")
	if err != nil {
		return false
	}
	defer os.RemoveAll(dir)
	program := filepath.Join(dir, "program")
	return os.WriteFile(program, []byte("#!/bin/sh\n"), 0o700) == nil && exec.Command(program).Run() == nil
}
