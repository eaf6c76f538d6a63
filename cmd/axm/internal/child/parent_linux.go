package child

import "syscall"

// endWithParent tells the command when we are killed, which it would miss in a process group of its own.
func endWithParent(attr *syscall.SysProcAttr) { attr.Pdeathsig = syscall.SIGTERM }
