//go:build !linux || portable

package socket

import (
	"os"
	"runtime"

	"golang.org/x/sys/unix"
)

// poller is for systems without epoll. Each wait costs time for every connection.
// The build tag "portable" selects it on Linux, so that it can be tested there.
type poller struct {
	alarm, alarmed *os.File // the ends of a pipe
	polled         []unix.PollFd
	events         []event
}

type event unix.PollFd

func (e event) fd() int        { return int(e.Fd) }
func (e event) readable() bool { return e.Revents&^unix.POLLOUT != 0 }
func (e event) hungUp() bool   { return e.Revents&(hangUp()|unix.POLLERR) != 0 }

func hangUp() int16 {
	if runtime.GOOS == "linux" {
		const pollRDHUP = 0x2000
		return unix.POLLHUP | pollRDHUP
	}
	return unix.POLLHUP
}

func newPoller() (*poller, error) {
	alarmed, alarm, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	return &poller{alarm: alarm, alarmed: alarmed, polled: []unix.PollFd{{Fd: int32(alarmed.Fd()), Events: unix.POLLIN}}}, nil
}

func (p *poller) close() {
	_ = p.alarm.Close()
	_ = p.alarmed.Close()
}

// rouse ends a wait.
func (p *poller) rouse() { _, _ = p.alarm.Write([]byte{0}) }

func (*poller) watch(int, interest, interest) error { return nil }

// wait asks only about what the loop does not know yet, because poll repeats itself.
func (p *poller) wait(conns []*Conn, maySleep bool) []event {
	p.polled, p.events = p.polled[:1], p.events[:0]
	for _, c := range conns {
		if c == nil {
			continue
		}
		var unknown int16
		if !c.readable {
			unknown |= unix.POLLIN
		}
		if !c.has(hungUp) {
			unknown |= hangUp()
		}
		if c.watched&writes != 0 {
			unknown |= unix.POLLOUT
		}
		if unknown != 0 {
			p.polled = append(p.polled, unix.PollFd{Fd: int32(c.fd), Events: unknown})
		}
	}
	timeout := 0
	if maySleep {
		timeout = -1
	}
	if _, err := unix.Poll(p.polled, timeout); err != nil {
		return nil
	}
	if p.polled[0].Revents != 0 {
		_, _ = p.alarmed.Read(make([]byte, 64))
	}
	for _, polled := range p.polled[1:] {
		if polled.Revents != 0 {
			p.events = append(p.events, event(polled))
		}
	}
	return p.events
}

func recv(fd int, p []byte) (int, error) {
	n, err := unix.Read(fd, p)
	return max(n, 0), err
}

func send(fd int, p []byte) (int, error) { return unix.Write(fd, p) }
