package api

import (
	"errors"
	"net"
	"os"
	"syscall"
	"testing"
)

type failingListener struct {
	net.Listener
	errs []error
}

func (l *failingListener) Accept() (net.Conn, error) {
	err := l.errs[0]
	l.errs = l.errs[1:]
	return nil, &net.OpError{Op: "accept", Err: os.NewSyscallError("accept", err)}
}

func TestRunningOutOfFileDescriptorsDoesNotEndTheListener(t *testing.T) {
	listener := retryingListener{&failingListener{errs: []error{syscall.EMFILE, syscall.ENFILE, net.ErrClosed}}}
	if _, err := listener.Accept(); !errors.Is(err, net.ErrClosed) {
		t.Errorf("got %v", err)
	}
}
