package relay

import (
	"fmt"
	"runtime/debug"

	"axiomdb/proxy/internal/refusal"
	"axiomdb/proxy/internal/session"
	"axiomdb/proxy/internal/sqlscan"
)

// scanAside scans the long SQL at the start of chunk on a goroutine, since a megabyte would
// hold up the loop's other clients for tens of milliseconds. After wait it is called again.
func (c *Client) scanAside(chunk []byte) (wait bool) {
	if c.scanning {
		c.scanning = !c.scanDone.Swap(false)
		return c.scanning
	}
	c.scanning = true
	text := session.LongText(chunk)
	c.scanner.Go(func() {
		defer func() {
			if panicked := recover(); panicked != nil {
				c.End(refusal.Internal(fmt.Errorf("panic: %v\n%s", panicked, debug.Stack())))
			}
		}()
		effects := sqlscan.Scan(text)
		c.locked(func() { c.machine.Scanned(effects) })
		c.scanDone.Store(true)
		c.Conn.Wake()
	})
	return true
}
