package socket

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"
	"time"
)

type pumped struct {
	receive func(chunk []byte) (wait bool, err error)
	stopped chan error
}

func (p pumped) Receive(chunk []byte) (bool, error) { return p.receive(chunk) }
func (p pumped) Stopped(err error)                  { p.stopped <- err }

// pump returns what stopped the receiver.
func pump(conn *Conn, hangUpGrace time.Duration, receive func(chunk []byte) (bool, error)) error {
	p := pumped{receive: receive, stopped: make(chan error, 1)}
	conn.Start(p, hangUpGrace)
	return <-p.stopped
}

// eachNetwork runs test on a connected pair of each kind of socket.
func eachNetwork(t *testing.T, test func(t *testing.T, conn *Conn, peer net.Conn)) {
	dir, err := os.MkdirTemp("", "socket") // t.TempDir can be too long for a socket's path.
	if err != nil {
		t.Fatal(err)
	}
	defer os.RemoveAll(dir)
	for network, address := range map[string]string{"tcp": "127.0.0.1:0", "unix": filepath.Join(dir, "s")} {
		t.Run(network, func(t *testing.T) {
			listener, err := net.Listen(network, address)
			if err != nil {
				t.Fatal(err)
			}
			defer listener.Close()
			peer, err := net.Dial(network, listener.Addr().String())
			if err != nil {
				t.Fatal(err)
			}
			defer peer.Close()
			accepted, err := listener.Accept()
			if err != nil {
				t.Fatal(err)
			}
			loops, err := StartLoops()
			if err != nil {
				t.Fatal(err)
			}
			defer loops.Stop()
			conn, err := loops.Adopt(NewTransport(accepted))
			if err != nil {
				t.Fatal(err)
			}
			defer conn.Close()
			defer time.AfterFunc(30*time.Second, conn.Interrupt).Stop()
			test(t, conn, peer)
		})
	}
}

func TestCloseThatCameWithDataIsNoticed(t *testing.T) {
	eachNetwork(t, func(t *testing.T, conn *Conn, peer net.Conn) {
		_, _ = peer.Write([]byte("last words"))
		_ = peer.Close()
		for !conn.PeerClosed() {
			time.Sleep(time.Millisecond)
		}
		var got []byte
		err := pump(conn, 0, func(chunk []byte) (bool, error) {
			got = append(got, chunk...)
			return false, nil
		})
		if !errors.Is(err, io.EOF) || string(got) != "last words" {
			t.Errorf("got %q, %v", got, err)
		}
	})
}

func TestEchoSurvivesFullBuffers(t *testing.T) {
	eachNetwork(t, func(t *testing.T, conn *Conn, peer net.Conn) {
		sent := make([]byte, 16<<20)
		_, _ = rand.Read(sent)
		echoed := make(chan []byte)
		go func() { _, _ = peer.Write(sent) }()
		go func() {
			got := make([]byte, len(sent))
			_, _ = io.ReadFull(peer, got)
			conn.Interrupt()
			echoed <- got
		}()
		err := pump(conn, 0, func(chunk []byte) (bool, error) { return false, conn.Send(chunk, conn) })
		if !errors.Is(err, ErrInterrupted) || !bytes.Equal(<-echoed, sent) {
			t.Errorf("the echo differs; the pump ended with %v", err)
		}
	})
}

func TestSendDeadlineFreesASenderFromAPeerThatDoesNotRead(t *testing.T) {
	eachNetwork(t, func(t *testing.T, conn *Conn, _ net.Conn) {
		if conn.PeerClosed() {
			t.Error("an open peer counts as closed")
		}
		_ = conn.Send(make([]byte, 64<<20), nil)
		if err := conn.Drain(50 * time.Millisecond); !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("got %v", err)
		}
		if conn.Send([]byte("more"), nil) == nil {
			t.Error("bytes went out after half a message")
		}
	})
}

func TestReceiverThatWaitsGetsNothingUntilItIsWoken(t *testing.T) {
	eachNetwork(t, func(t *testing.T, conn *Conn, peer net.Conn) {
		_, _ = peer.Write([]byte("first"))
		var mayGoOn atomic.Bool
		var got []string
		err := pump(conn, 0, func(chunk []byte) (bool, error) {
			if len(chunk) > 0 {
				got = append(got, fmt.Sprint(string(chunk), " ", mayGoOn.Load()))
			}
			if string(chunk) == "first" {
				go func() {
					_, _ = peer.Write([]byte("second"))
					_ = peer.Close()
					for !conn.PeerClosed() {
						time.Sleep(time.Millisecond)
					}
					mayGoOn.Store(true)
					conn.Wake()
				}()
				return true, nil
			}
			return !mayGoOn.Load(), nil
		})
		if !errors.Is(err, io.EOF) || !slices.Equal(got, []string{"first false", "second true"}) {
			t.Errorf("got %q, %v", got, err)
		}
	})
}

func TestHangUpEndsAWaitAfterItsGrace(t *testing.T) {
	eachNetwork(t, func(t *testing.T, conn *Conn, peer net.Conn) {
		_, _ = peer.Write([]byte("a request that cannot go on"))
		err := pump(conn, time.Millisecond, func([]byte) (bool, error) {
			_ = peer.Close()
			return true, nil
		})
		if !errors.Is(err, io.EOF) {
			t.Errorf("got %v", err)
		}
	})
}

func TestPanicStopsOneReceiverAndNotItsLoop(t *testing.T) {
	eachNetwork(t, func(t *testing.T, conn *Conn, peer net.Conn) {
		_, _ = peer.Write([]byte("x"))
		if err := pump(conn, 0, func([]byte) (bool, error) { panic("a bug") }); !errors.Is(err, ErrPanic) {
			t.Errorf("got %v", err)
		}
		conn.Close() // Only the loop closes a socket.
		if _, err := peer.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
			t.Errorf("the peer got %v", err)
		}
	})
}
