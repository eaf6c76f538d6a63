package main

import (
	"fmt"
	"syscall"
)

// spareFiles is what a process may need besides its clients.
const spareFiles = 1000

// allowClients raises the limit on open files, for us and for the servers that we start afterwards.
func allowClients(count int) error {
	var limit syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit); err != nil {
		return err
	}
	if needed := uint64(count + spareFiles); limit.Max < needed {
		return fmt.Errorf("%d clients need %d open files, and `ulimit -Hn` is %d: raise it, or lower -crowd", count, needed, limit.Max)
	}
	limit.Cur = limit.Max
	return syscall.Setrlimit(syscall.RLIMIT_NOFILE, &limit)
}
