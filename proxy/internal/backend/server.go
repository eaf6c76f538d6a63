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

// server is the one host of a cluster on which a backend runs.
type server struct {
	network, address string
	tls              *tls.Config // nil for plaintext
	directTLS        bool
	term             context.Context // ends when it is no longer the primary
}

// cancel returns nil once the server has signalled the backend, which it shows by closing.
func (s server) cancel(key wire.CancelKey) error {
	ctx, stop := context.WithTimeout(s.term, cancelTimeout)
	defer stop()
	conn, err := new(net.Dialer).DialContext(ctx, s.network, s.address)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	stream, err := s.secure(conn)
	if err != nil {
		return err
	}
	if _, err := stream.Write(wire.AppendCancelRequest(nil, key)); err != nil {
		return err
	}
	_, err = io.Copy(io.Discard, conn)
	return err
}

// secure starts TLS if the backend uses it: the key must not travel less safely than it came.
func (s server) secure(conn net.Conn) (net.Conn, error) {
	if s.tls == nil {
		return conn, nil
	}
	if !s.directTLS {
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
	return tls.Client(conn, s.tls), nil
}
