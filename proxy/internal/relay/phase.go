package relay

// phase is what the client's side of a session is doing.
type phase uint8

const (
	idle      phase = iota // it has no request under way, so the backend may go back
	deferring              // a request waits for the gateway's own work, after which the backend may go back
	relaying               // requests are being passed on
	scanning               // a request waits for its SQL to be scanned
	awaiting               // it waits for the backend's answers to earlier ones
	queued                 // it waits for the pool
	withdrawn              // it waits for the pool, and has been cancelled
	replacing              // it waits for a new backend in place of the client's, and cannot be cancelled until then
	ending                 // no more requests are read
)

// claimsBackend reports whether the backend must stay, also between transactions.
func (p phase) claimsBackend() bool { return p != idle && p != deferring }

// awaitsPool reports whether the Borrower has a request open.
func (p phase) awaitsPool() bool { return p == queued || p == withdrawn || p == replacing }

// enter is the only way to change the phase. An ending session stays so. The caller holds mu.
func (c *Client) enter(next phase) {
	if c.phase == ending {
		return
	}
	if c.phase.awaitsPool() && (next == ending || next == idle) {
		c.Borrower.Withdraw(errEnding)
	}
	c.phase = next
	c.signalProgress()
}
