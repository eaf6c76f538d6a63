package s3test

import (
	"os/exec"
	"syscall"
)

// endWithTests stops a server whose test process panics or times out.
func endWithTests(cmd *exec.Cmd) { cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} }
