//go:build !linux

package s3test

import "os/exec"

// endWithTests has no means here.
func endWithTests(*exec.Cmd) {}
