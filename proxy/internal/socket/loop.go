package socket

import (
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// Loops serve connections, each of which stays with one loop. They share no lock.
type Loops struct {
	all     []*loop
	picked  atomic.Uint32
	running sync.WaitGroup
}

// loopCount leaves half the processors to logins and the rest of the program.
func loopCount() int { return runtime.GOMAXPROCS(0) / 2 }

// StartLoops returns loops that run until Stop.
func StartLoops() (*Loops, error) {
	ls := &Loops{}
	for range max(1, loopCount()) {
		p, err := newPoller()
		if err != nil {
			ls.Stop()
			return nil, fmt.Errorf("start event loop: %w", err)
		}
		l := &loop{poller: p, received: make([]byte, readSize), decrypted: new(buffer)[:0]}
		ls.all = append(ls.all, l)
		ls.running.Go(l.run)
	}
	return ls, nil
}

// Stop is for when every connection has been closed. It returns when their sockets are.
func (ls *Loops) Stop() {
	for _, l := range ls.all {
		l.stopping.Store(true)
		l.poller.rouse()
	}
	ls.running.Wait()
}

func (ls *Loops) pick() *loop { return ls.all[ls.picked.Add(1)%uint32(len(ls.all))] }

// interest is what a poller reports about a connection, besides a hang-up.
type interest uint8

const (
	reads interest = 1 << iota
	writes
)

// loop is one goroutine, which owns all but the atomics.
type loop struct {
	poller              *poller
	conns               []*Conn // by descriptor
	received, decrypted []byte

	posted   atomic.Pointer[Conn] // the newest of those to be woken
	sleeping atomic.Bool
	stopping atomic.Bool
}

func (l *loop) run() {
	defer l.poller.close()
	for !l.stopping.Load() {
		l.sleeping.Store(true)
		events := l.poller.wait(l.conns, l.posted.Load() == nil)
		l.sleeping.Store(false)
		for _, e := range events {
			if c := l.conn(e.fd()); c != nil {
				if c.readable = c.readable || e.readable(); e.hungUp() {
					c.flags.Or(hungUp)
				}
				c.wake()
			}
		}
		l.wakePosted()
	}
	l.wakePosted()
}

// post takes no lock, and makes a system call only if the loop sleeps.
func (l *loop) post(c *Conn) {
	if c.posted.Swap(true) {
		return
	}
	for c.nextPosted = l.posted.Load(); !l.posted.CompareAndSwap(c.nextPosted, c); {
		c.nextPosted = l.posted.Load()
	}
	if l.sleeping.Load() && l.sleeping.Swap(false) {
		l.poller.rouse()
	}
}

func (l *loop) wakePosted() {
	if l.posted.Load() == nil {
		return
	}
	var oldest *Conn
	for c := l.posted.Swap(nil); c != nil; {
		c.nextPosted, oldest, c = oldest, c, c.nextPosted
	}
	for oldest != nil {
		c := oldest
		oldest, c.nextPosted = c.nextPosted, nil
		c.posted.Store(false)
		c.wake()
	}
}

func (l *loop) conn(fd int) *Conn {
	if fd >= len(l.conns) {
		return nil
	}
	return l.conns[fd]
}

func (l *loop) watch(c *Conn, wanted interest) error {
	if missing := c.fd + 1 - len(l.conns); missing > 0 {
		l.conns = append(l.conns, make([]*Conn, missing)...)
	}
	before := c.watched
	l.conns[c.fd], c.watched = c, wanted
	return l.poller.watch(c.fd, before, wanted)
}

func (l *loop) release(c *Conn) {
	if c.fd < 0 {
		return
	}
	// A child process that is being started shares the socket, so closing would not end the watch.
	if c.watched != 0 {
		_ = l.poller.watch(c.fd, c.watched, 0)
		l.conns[c.fd] = nil
	}
	_ = unix.Close(c.fd)
	c.fd = -1
}
