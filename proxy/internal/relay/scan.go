package relay

import (
	"fmt"
	"runtime/debug"

	"axiomdb/proxy/internal/refusal"
	"axiomdb/proxy/internal/session"
)

// scanAside scans the long SQL at the start of chunk on a goroutine, since a megabyte would
// hold up the loop's other clients for tens of milliseconds. After wait it is called again.
func (c *Client) scanAside(chunk []byte) (wait bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.machine.HasScanned() {
		c.enter(relaying)
		return false
	}
	if c.phase != relaying {
		return true
	}
	c.enter(scanning)
	text := session.LongText(chunk)
	c.scanner.Go(func() {
		defer func() {
			if panicked := recover(); panicked != nil {
				c.End(refusal.Internal(fmt.Errorf("panic: %v\n%s", panicked, debug.Stack())))
			}
		}()
		effects := c.Session.Shared.Hazards().Scan(text)
		c.locked(func() { c.machine.Scanned(effects) })
		c.Conn.Wake()
	})
	return true
}
