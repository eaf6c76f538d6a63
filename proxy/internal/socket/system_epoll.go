//go:build linux && !portable

package socket

import (
	"errors"
	"os"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The calls here are raw where they can be. Telling the scheduler about a call lets
// it hand the processor to another thread, which costs more than the call.

// holdMilliseconds is how long a busy loop waits for its next event without giving up
// its processor. A signal ends the wait early when the collector or the scheduler needs it.
const holdMilliseconds = 10

// holders counts the loops that keep their processors. Those belong to the process, whatever its gateways.
var holders atomic.Int32

// poller is an edge-triggered epoll.
type poller struct {
	fd      int
	alarm   *os.File // an eventfd. As a File it is safe to write while it is being closed.
	holding bool
	events  [256]event
}

type event unix.EpollEvent

func (e event) fd() int        { return int(e.Fd) }
func (e event) readable() bool { return e.Events&^unix.EPOLLOUT != 0 }
func (e event) hungUp() bool   { return e.Events&(unix.EPOLLRDHUP|unix.EPOLLHUP|unix.EPOLLERR) != 0 }

func newPoller() (*poller, error) {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, err
	}
	alarm, err := unix.Eventfd(0, unix.EFD_CLOEXEC)
	if err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	p := &poller{fd: fd, alarm: os.NewFile(uintptr(alarm), "eventfd")}
	if err := p.watch(alarm, 0, reads); err != nil {
		p.close()
		return nil, err
	}
	return p, nil
}

func (p *poller) close() {
	p.letGo()
	_ = p.alarm.Close()
	_ = unix.Close(p.fd)
}

// rouse ends a wait. Each write is an edge, so nothing reads the counter.
func (p *poller) rouse() {
	one := uint64(1)
	_, _ = p.alarm.Write((*[8]byte)(unsafe.Pointer(&one))[:])
}

func (p *poller) watch(fd int, before, wanted interest) error {
	e := unix.EpollEvent{Fd: int32(fd), Events: unix.EPOLLIN | unix.EPOLLRDHUP | unix.EPOLLET}
	if wanted&writes != 0 {
		e.Events |= unix.EPOLLOUT
	}
	operation := unix.EPOLL_CTL_MOD
	if before == 0 {
		operation = unix.EPOLL_CTL_ADD
	} else if wanted == 0 {
		operation = unix.EPOLL_CTL_DEL
	}
	return unix.EpollCtl(p.fd, operation, fd, &e)
}

// wait may return no events even if it may sleep.
func (p *poller) wait(_ []*Conn, maySleep bool) []event {
	var n uintptr
	var errno unix.Errno
	room := uintptr(len(p.events))
	switch {
	case !maySleep:
		n, _, errno = unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(p.fd), uintptr(unsafe.Pointer(&p.events)), room, 0, 0, 0)
	case p.holding:
		n, _, errno = unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(p.fd), uintptr(unsafe.Pointer(&p.events)), room, holdMilliseconds, 0, 0)
		if n == 0 {
			p.letGo()
		}
	default:
		const forever = ^uintptr(0)
		n, _, errno = unix.Syscall6(unix.SYS_EPOLL_PWAIT, uintptr(p.fd), uintptr(unsafe.Pointer(&p.events)), room, forever, 0, 0)
		if p.holding = true; int(holders.Add(1)) > loopCount() {
			p.letGo()
		}
	}
	if errno != 0 {
		return nil // Only a signal can fail it.
	}
	return p.events[:n]
}

func (p *poller) letGo() {
	if p.holding {
		p.holding = false
		holders.Add(-1)
	}
}

func recv(fd int, p []byte) (int, error) {
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM, uintptr(fd), uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), 0, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}

func send(fd int, p []byte) (int, error) {
	n, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, uintptr(fd), uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), unix.MSG_NOSIGNAL, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}
