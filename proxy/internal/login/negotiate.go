// Package login speaks the protocol from a client's first byte to its first
// ReadyForQuery, in blocking mode, and limits what strangers can cost.
// Who may log in, and to what, is for its caller to say.
package login

import (
	"crypto/tls"
	"net"
	"time"

	"axiomdb/proxy/internal/refusal"
	"axiomdb/proxy/internal/socket"
	"axiomdb/proxy/internal/wire"
)

// tlsHandshake is the first byte of TLS. No packet that is short enough starts with it.
const tlsHandshake = 0x16

const closeTimeout = 100 * time.Millisecond

// Conn is a client that has not finished logging in.
type Conn struct {
	transport *socket.Transport
	stream    net.Conn  // the transport, or TLS over it
	identity  *identity // nil before TLS
	unsent    []byte    // messages that go out with the next write
}

// NewConn starts a login. The caller sets its deadline on the transport.
func NewConn(transport *socket.Transport) *Conn {
	return &Conn{transport: transport, stream: transport}
}

// StartsWithProxyHeader waits for the first byte, and takes none.
func (c *Conn) StartsWithProxyHeader() (bool, error) {
	first, err := c.transport.Peek()
	return err == nil && wire.StartsProxyHeader(first), err
}

// ReadProxyHeader comes before Negotiate.
func (c *Conn) ReadProxyHeader() (wire.ProxyHeader, error) { return wire.ReadProxyHeader(c.transport) }

// Negotiate settles encryption and returns what the client came for: a
// wire.CancelKey, or a *wire.Startup that arrived inside TLS.
func (c *Conn) Negotiate(identities *Identities) (wire.Packet, error) {
	if err := c.acceptDirectTLS(identities); err != nil {
		return nil, err
	}
	askedForGSS := false
	for {
		packet, err := wire.ReadPacket(c.stream)
		if err != nil {
			return nil, err
		}
		secure := c.identity != nil
		switch packet := packet.(type) {
		case wire.CancelKey:
			return packet, nil
		case *wire.Startup:
			if !secure {
				return nil, refusal.Plaintext()
			}
			c.unsent = packet.AppendNegotiation(c.unsent)
			return packet, nil
		case wire.SSLRequest:
			if secure {
				return nil, refusal.Protocol("TLS was requested inside TLS")
			}
			err = c.acceptSSLRequest(identities)
		case wire.GSSENCRequest:
			if secure || askedForGSS {
				return nil, refusal.Protocol("encryption was already negotiated")
			}
			askedForGSS = true
			_, err = c.stream.Write([]byte{'N'})
		}
		if err != nil {
			return nil, err
		}
	}
}

func (c *Conn) acceptDirectTLS(identities *Identities) error {
	if first, err := c.transport.Peek(); err != nil || first != tlsHandshake {
		return err
	}
	secure, err := c.startTLS(identities)
	if err == nil && secure.ConnectionState().NegotiatedProtocol != alpn {
		// Without ALPN, a client of another protocol could be steered here.
		return refusal.Protocol(`TLS without an SSLRequest needs the ALPN protocol "` + alpn + `"`)
	}
	return err
}

func (c *Conn) acceptSSLRequest(identities *Identities) error {
	// Bytes that arrive later go to the TLS handshake, which they fail.
	if c.transport.Buffered() > 0 {
		return refusal.Protocol("received unencrypted data after SSL request")
	}
	if _, err := c.stream.Write([]byte{'S'}); err != nil {
		return err
	}
	_, err := c.startTLS(identities)
	return err
}

func (c *Conn) startTLS(identities *Identities) (*tls.Conn, error) {
	c.identity = identities.current()
	secure := tls.Server(c.transport, c.identity.config)
	c.stream = secure
	return secure, secure.Handshake() //nolint:noctx // The transport's deadline ends it, with no goroutine.
}

// Refuse sends the client its last message.
func (c *Conn) Refuse(r *refusal.Error) {
	_ = c.send(wire.AppendFatal(c.unsent, r.Response))
}

// Close ends a login that did not succeed.
func (c *Conn) Close() {
	// Ending TLS properly takes a write, which waits if the client does not read.
	defer time.AfterFunc(closeTimeout, func() { _ = c.transport.Close() }).Stop()
	_ = c.stream.Close()
}

// Relay hands the connection over. Unless that fails, the login must not be used afterwards, but for Greeting.
func (c *Conn) Relay(loops *socket.Loops) (*socket.Conn, error) { return loops.Adopt(c.stream) }

// Greeting returns the last messages of a login that succeeded.
func (c *Conn) Greeting(parameters map[string]string, key wire.CancelKey) []byte {
	return wire.AppendReady(wire.AppendCancelKey(wire.AppendParameters(c.unsent, parameters, nil), key))
}

func (c *Conn) send(messages []byte) error {
	c.unsent = nil
	return socket.WriteRecords(c.stream, messages)
}
