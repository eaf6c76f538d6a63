package pgtools

import "syscall"

// childAttributes makes a program die with us, and keeps it out of the terminal's
// process group so that Ctrl-C reaches it only through its context.
func childAttributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}
