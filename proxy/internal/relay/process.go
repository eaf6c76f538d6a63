package relay

// BackendProcessID returns 0 while the client has no backend.
func (c *Client) BackendProcessID() uint32 {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.backend == nil {
		return 0
	}
	return c.backend.ProcessID()
}
