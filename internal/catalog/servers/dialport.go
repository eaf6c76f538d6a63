package servers

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"

	"github.com/jackc/pgx/v5/pgproto3"
)

// ErrNoAddress is for a host in another process that has no port.
var ErrNoAddress = errors.New("the branch's host runs in another process and has no address: start its worker with --host-address")

var (
	errHostDown     = errors.New("the host does not answer")
	errSocketClosed = errors.New("the server's socket is closed")
)

// dialPort is the other side of Serve.
func (d *Dedicated) dialPort(ctx context.Context, wake Wake, wrap func(net.Conn) net.Conn) (net.Conn, error) {
	if d.host.Address == "" {
		return nil, ErrNoAddress
	}
	config, err := clientTLS(d.key)
	if err != nil {
		return nil, err
	}
	config.ServerName = serverName(d.id, wake, d.host.FolderID)
	connecting, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	socket, err := (&net.Dialer{KeepAliveConfig: keepAlive()}).DialContext(connecting, "tcp", d.host.Address)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", errHostDown, err)
	}
	stream := tls.Client(wrap(socket), config)
	var refusal error
	err = within(connecting, socket, func() error { return startTLS(stream) })
	if err == nil {
		err = within(ctx, socket, func() (err error) {
			refusal, err = readAnswer(stream)
			return err
		})
	}
	if err == nil && refusal == nil {
		return stream, nil
	}
	_ = socket.Close()
	if _, otherFolder := errors.AsType[x509.HostnameError](err); otherFolder {
		return nil, fmt.Errorf("%w: the one at %s has another folder than the catalog names", ErrNotHere, d.host.Address)
	} else if err != nil {
		return nil, fmt.Errorf("%w at %s: %w", errHostDown, d.host.Address, err)
	}
	return nil, refusal
}

// within closes the socket if ctx ends before step does.
func within(ctx context.Context, socket net.Conn, step func() error) error {
	stop := context.AfterFunc(ctx, func() { _ = socket.Close() })
	err := step()
	if !stop() {
		return context.Cause(ctx)
	}
	return err
}

func startTLS(stream *tls.Conn) error {
	if _, err := io.WriteString(stream.NetConn(), sslRequest); err != nil {
		return err
	}
	var answer [1]byte
	if _, err := io.ReadFull(stream.NetConn(), answer[:]); err != nil {
		return err
	}
	if answer[0] != 'S' {
		return errors.New("what listens there refuses TLS")
	}
	return stream.Handshake()
}

// readAnswer reads no further than the host's own message.
func readAnswer(stream io.Reader) (refusal, err error) {
	const longest = 64 << 10
	var header [5]byte
	if _, err := io.ReadFull(stream, header[:]); err != nil {
		return nil, err
	}
	body := make([]byte, min(binary.BigEndian.Uint32(header[1:])-4, longest))
	if _, err := io.ReadFull(stream, body); err != nil || header[0] == 'N' {
		return nil, err
	}
	var response pgproto3.ErrorResponse
	if err := response.Decode(body); err != nil {
		return nil, err
	}
	return hostError{text: response.Message, reason: reasons()[response.Code]}, nil
}

// hostError is an error of LocalHost.Dial in another process.
type hostError struct {
	text   string
	reason error // nil for otherCode
}

func (e hostError) Error() string { return e.text }
func (e hostError) Unwrap() error { return e.reason }

// The SQLSTATEs under which errors cross the port.
const socketClosedCode, otherCode = "57P01", "58000"

func reasons() map[string]error {
	return map[string]error{"55000": ErrAsleep, "53300": ErrNoMemory, "3D000": ErrNotHere, "57P03": ErrFailed, socketClosedCode: errSocketClosed}
}

func codeOf(err error) string {
	for code, reason := range reasons() {
		if code != socketClosedCode && errors.Is(err, reason) {
			return code
		}
	}
	return otherCode
}
