package relay

import (
	"cmp"
	"time"

	"axiomdb/proxy/internal/backend"
	"axiomdb/proxy/internal/refusal"
)

// fromBackend is the Client as the listener of its backend.
type fromBackend struct{ *Client }

func (c fromBackend) FromBackend(conn *backend.Conn, chunk []byte) {
	c.output.Lock()
	defer c.output.Unlock()
	forward, done := c.trackResponses(conn, chunk)
	c.Meter.BytesOut.Add(uint64(len(forward)))
	if c.Conn.Send(forward, conn.Socket()) != nil {
		c.End(nil)
	}
	if done.conn != nil {
		conn.DetachFromListener()
		c.Borrower.GiveBack(conn, done.reserve)
	}
}

func (c *Client) trackResponses(conn *backend.Conn, chunk []byte) (forward []byte, done spare) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if conn != c.backend {
		conn.ReceiveUnheld(chunk) // It is on its way back.
		return nil, spare{}
	}
	forward, transactions, err := c.machine.FromBackend(chunk)
	if transactions > 0 {
		c.countTransactions(transactions)
	}
	if err != nil {
		c.end(cmp.Or(refusal.From(err), refusal.Internal(err)))
	}
	done = c.rest()
	if (c.phase == awaiting || c.phase == deferring) && c.machine.Drained() {
		c.Conn.Wake()
	}
	return forward, done
}

// countTransactions times those of one pipeline from the end of the last, as one.
func (c *Client) countTransactions(count int) {
	c.Meter.Transactions.Add(uint64(count))
	now := time.Since(c.started)
	if c.began != 0 {
		c.TransactionTime.Observe((now - c.began).Seconds())
	}
	if c.began = 0; !c.machine.Idle() {
		c.began = now
	}
}

func (c fromBackend) BackendGone(conn *backend.Conn, fault error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if conn != c.backend {
		return
	}
	switch {
	case fault != nil:
		c.end(refusal.Internal(fault))
	case c.machine.EndedInError():
		c.end(nil)
	default:
		c.end(refusal.BackendLost())
	}
	c.signalProgress()
}
