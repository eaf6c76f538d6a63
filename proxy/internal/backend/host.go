package backend

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"time"

	"axiomdb/proxy/internal/wire"
)

const cancelTimeout = 5 * time.Second

// host is the one host of a server on which a backend runs.
type host struct {
	network, address string
	tls              *tls.Config // nil for plaintext
	directTLS        bool
	link             Link            // if set, it takes the place of all the above
	term             context.Context // ends when it is no longer the primary
}

// cancel returns nil once the server has signalled the backend, which it shows by closing.
func (h host) cancel(key wire.CancelKey) error {
	ctx, stop := context.WithTimeout(h.term, cancelTimeout)
	defer stop()
	conn, err := h.dial(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	stream, err := h.secure(conn)
	if err != nil {
		return err
	}
	if _, err := stream.Write(wire.AppendCancelRequest(nil, key)); err != nil {
		return err
	}
	_, err = io.Copy(io.Discard, conn)
	return err
}

func (h host) dial(ctx context.Context) (net.Conn, error) {
	if h.link != nil {
		return h.link.DialAwake(ctx)
	}
	return new(net.Dialer).DialContext(ctx, h.network, h.address)
}

// secure starts TLS if the backend uses it: the key must not travel less safely than it came.
func (h host) secure(conn net.Conn) (net.Conn, error) {
	if h.tls == nil {
		return conn, nil
	}
	if !h.directTLS {
		if _, err := conn.Write(wire.AppendSSLRequest(nil)); err != nil {
			return nil, err
		}
		var answer [1]byte
		if _, err := io.ReadFull(conn, answer[:]); err != nil {
			return nil, err
		}
		if answer[0] != 'S' {
			return nil, errors.New("the server refused TLS")
		}
	}
	return tls.Client(conn, h.tls), nil
}
