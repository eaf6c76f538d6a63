// Package handover passes a process's ports on to a new run of its binary, and tells a supervisor which process serves.
package handover

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cloudflare/tableflip"
)

// startTimeout is how long a successor may take to get ready before it is killed.
const startTimeout = time.Minute

// Chain links a process to the one before it and the one after. A process has only one.
// The names under which things are passed on must stay the same in every release.
type Chain struct {
	upgrader  *tableflip.Upgrader
	listeners []*yielding
	replaced  atomic.Bool
}

// Join takes up what a predecessor has passed on, if there is one.
func Join() (*Chain, error) {
	upgrader, err := tableflip.New(tableflip.Options{UpgradeTimeout: startTimeout})
	if err != nil {
		return nil, fmt.Errorf("prepare for replacement: %w", err)
	}
	return &Chain{upgrader: upgrader}, nil
}

// HasPredecessor reports whether this process was started to replace another.
func (c *Chain) HasPredecessor() bool { return c.upgrader.HasParent() }

// InheritedFile returns the predecessor's file of that name, or nil. A successor gets it in turn.
func (c *Chain) InheritedFile(name string) (*os.File, error) { return c.upgrader.File(name) }

// PassFile keeps a copy of file for a successor.
func (c *Chain) PassFile(name string, file *os.File) error { return c.upgrader.AddFile(name, file) }

// InheritedListener returns the predecessor's listener of that name, or nil.
func (c *Chain) InheritedListener(name string) (net.Listener, error) {
	listener, err := c.upgrader.Listener("tcp", name)
	if listener == nil {
		return nil, err
	}
	return c.yieldLater(listener), nil
}

// PassListener keeps a copy of a TCP listener for a successor, and returns what to accept on.
func (c *Chain) PassListener(name string, listener net.Listener) (net.Listener, error) {
	return c.yieldLater(listener), c.upgrader.AddListener("tcp", name, listener.(*net.TCPListener))
}

func (c *Chain) yieldLater(listener net.Listener) net.Listener {
	y := &yielding{Listener: listener, closed: make(chan struct{})}
	c.listeners = append(c.listeners, y)
	return y
}

// Ready lets the predecessor, if any, stop accepting.
func (c *Chain) Ready() error { return c.upgrader.Ready() }

// Replace starts the binary at this process's path with the same arguments, and waits until that is ready.
// From then on only the successor accepts. If ctx ends first, so does the chain.
func (c *Chain) Replace(ctx context.Context) error {
	defer context.AfterFunc(ctx, c.upgrader.Stop)()
	if err := c.upgrader.Upgrade(); err != nil {
		return fmt.Errorf("hand over to %s: %w", os.Args[0], err)
	}
	c.replaced.Store(true)
	for _, listener := range c.listeners {
		_ = listener.Listener.Close()
	}
	return nil
}

// Replaced reports whether a successor has taken over.
func (c *Chain) Replaced() bool { return c.replaced.Load() }

// Close drops the copies for a successor, which would keep the ports open. It may be repeated.
func (c *Chain) Close() {
	c.upgrader.Stop()
	<-c.upgrader.Exit()
}

// yielding hides from its server that its socket has gone to a successor: until Close, it looks as if no client came.
type yielding struct {
	net.Listener
	closed    chan struct{}
	closeOnce sync.Once
}

func (y *yielding) Accept() (net.Conn, error) {
	conn, err := y.Listener.Accept()
	if errors.Is(err, net.ErrClosed) {
		<-y.closed
	}
	return conn, err
}

func (y *yielding) Close() error {
	y.closeOnce.Do(func() { close(y.closed) })
	if err := y.Listener.Close(); !errors.Is(err, net.ErrClosed) {
		return err
	}
	return nil
}
