package backupstore

import (
	"context"
	"net"
	"net/http"
	"time"
)

// newTransport limits silence rather than whole requests, which take as long as an archive is large.
func newTransport(timeout time.Duration) *http.Transport {
	dialer := net.Dialer{Timeout: timeout}
	return &http.Transport{
		Proxy: http.ProxyFromEnvironment,
		DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
			conn, err := dialer.DialContext(ctx, network, address)
			if err != nil {
				return nil, err
			}
			return impatientConn{conn, timeout}, nil
		},
		IdleConnTimeout:    timeout / 2,
		DisableCompression: true,
	}
}

// impatientConn fails once nothing has moved either way for its timeout.
type impatientConn struct {
	net.Conn
	timeout time.Duration
}

func (c impatientConn) Read(p []byte) (int, error) {
	_ = c.SetDeadline(time.Now().Add(c.timeout)) // It fails only if the read will.
	return c.Conn.Read(p)
}

// Write also extends the read that waits for the answer to an upload.
func (c impatientConn) Write(p []byte) (int, error) {
	_ = c.SetDeadline(time.Now().Add(c.timeout))
	return c.Conn.Write(p)
}
