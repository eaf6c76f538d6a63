package backend

import (
	"errors"
	"sync"
	"time"

	"axiomdb/proxy/internal/wire"
)

const (
	// HousekeepingTimeout bounds each query that the gateway runs for itself.
	HousekeepingTimeout = 5 * time.Second

	maxAnswerSize        = 64 << 20
	keptAnswer           = 4 << 10
	maxNotificationsSize = 1 << 20
)

var errHousekeeping = errors.New("the backend did not run the gateway's query")

// housekeeping takes what a backend sends while no client holds it: the answers to the gateway's
// own queries, and notifications. Its lock is taken last, so a pool may start a query under its own.
type housekeeping struct {
	mu            sync.Mutex
	scanner       wire.Scanner
	notifications []byte // notifications, for a client that the gateway does not yet know to listen

	awaited int    // ReadyForQuery messages still to come
	rows    []byte // DataRow messages
	failed  bool
	done    func(rows []byte, ok bool)
}

// start sends a request that ends so many batches. done is called once, on the backend's loop, and must not keep rows.
// It is not called if start returns false.
func (c *Conn) start(request []byte, batches int, done func(rows []byte, ok bool)) bool {
	h := &c.housekeeping
	h.mu.Lock()
	defer h.mu.Unlock()
	if !c.Usable() || c.Send(request, nil) != nil {
		return false
	}
	if cap(h.rows) > keptAnswer {
		h.rows = nil
	}
	h.awaited, h.rows, h.failed, h.done = batches, h.rows[:0], false, done
	return true
}

// ReceiveUnheld is for a listener that is given a chunk after its client has let go of the backend.
func (c *Conn) ReceiveUnheld(chunk []byte) {
	h := &c.housekeeping
	h.mu.Lock()
	expected := h.receive(chunk)
	if !expected {
		c.Sever() // Unasked, a backend speaks only to say that it is ending.
	}
	done, rows, ok := h.done, h.rows, expected && !h.failed
	if h.awaited > 0 {
		done = nil
	} else {
		h.done = nil
	}
	h.mu.Unlock()
	if done != nil {
		done(rows, ok)
	}
}

func (h *housekeeping) receive(chunk []byte) (expected bool) {
	for len(chunk) > 0 {
		piece, err := h.scanner.Next(chunk)
		switch {
		case err != nil, len(h.notifications) > maxNotificationsSize:
			return false
		case piece.Type == wire.Notification:
			h.notifications = append(h.notifications, chunk[:piece.Size]...)
		case h.awaited == 0:
			return false
		case piece.Type == wire.ErrorResponse, len(h.rows) > maxAnswerSize:
			h.failed, h.rows = true, h.rows[:0]
		case piece.Type == wire.DataRow && !h.failed:
			h.rows = append(h.rows, chunk[:piece.Size]...)
		case piece.Type == wire.ReadyForQuery && piece.Last:
			h.awaited--
		}
		chunk = chunk[piece.Size:]
	}
	return true
}

// abort fails the query under way, on a backend that has gone.
func (h *housekeeping) abort() {
	h.mu.Lock()
	done := h.done
	h.done = nil
	h.mu.Unlock()
	if done != nil {
		done(nil, false)
	}
}

// takeNotifications may return the start of a message, whose rest is then for the caller too.
func (h *housekeeping) takeNotifications() []byte {
	h.mu.Lock()
	defer h.mu.Unlock()
	notifications := h.notifications
	h.notifications, h.scanner = nil, wire.Scanner{}
	return notifications
}

// HasNotifications reports whether notifications have come while no client held the backend.
func (c *Conn) HasNotifications() bool {
	c.housekeeping.mu.Lock()
	defer c.housekeeping.mu.Unlock()
	return c.housekeeping.notifications != nil
}

// ask runs statements, and returns the first row that they gave.
func (c *Conn) ask(statements ...string) ([]string, error) {
	var request []byte
	for _, statement := range statements {
		request = wire.AppendQuery(request, statement)
	}
	c.State.ForgetUnnamed()
	rows, err := c.await(request, len(statements))
	if len(rows) == 0 {
		return nil, err
	}
	return rows[0], err
}

// await is start for a caller that may wait.
func (c *Conn) await(request []byte, batches int) (rows [][]string, err error) {
	answered := make(chan bool, 1)
	done := func(messages []byte, ok bool) {
		for size := wire.WholeSize(messages); size > 0; size = wire.WholeSize(messages) {
			rows, messages = append(rows, wire.Columns(messages[wire.HeaderSize:size])), messages[size:]
		}
		answered <- ok
	}
	defer time.AfterFunc(HousekeepingTimeout, c.Sever).Stop()
	if !c.start(request, batches, done) || !<-answered {
		return nil, errHousekeeping
	}
	return rows, nil
}
