//go:build !linux

package pgtools

import "syscall"

// childAttributes keeps a program out of the terminal's process group, so that
// Ctrl-C reaches it only through its context.
func childAttributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true}
}
