package wire

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"io"
	"net/netip"

	"github.com/pires/go-proxyproto"
)

const (
	maxProxyLine      = 107  // a whole header of version 1
	proxyPreambleSize = 16   // of version 2; it ends with the size of the rest
	maxProxyPayload   = 4096 // the rest
)

// ProxyHeader names the two ends of the connection that a balancer has accepted.
// It is zero where the balancer speaks for itself, as in a health check.
type ProxyHeader struct{ Source, Destination netip.AddrPort }

// StartsProxyHeader reports whether a connection's first byte is that of a PROXY
// protocol header. Neither TLS nor a packet that is short enough starts so.
func StartsProxyHeader(first byte) bool {
	return first == proxyproto.SIGV1[0] || first == proxyproto.SIGV2[0]
}

// ReadProxyHeader reads exactly one header, of version 1 or 2.
func ReadProxyHeader(r io.Reader) (ProxyHeader, error) {
	raw, err := frameProxyHeader(r)
	if err != nil {
		return ProxyHeader{}, err
	}
	header, err := proxyproto.Read(bufio.NewReaderSize(bytes.NewReader(raw), len(raw)))
	if err != nil {
		return ProxyHeader{}, malformed("invalid PROXY header: %v", err)
	}
	if header.Command.IsLocal() {
		return ProxyHeader{}, nil
	}
	source, destination, ok := header.TCPAddrs()
	if !ok {
		return ProxyHeader{}, malformed("the PROXY header is not that of a TCP connection")
	}
	return ProxyHeader{Source: source.AddrPort(), Destination: destination.AddrPort()}, nil
}

// frameProxyHeader is needed because the parser reads ahead, and refuses a line that arrives in pieces.
func frameProxyHeader(r io.Reader) (raw []byte, err error) {
	more := func(size int) bool {
		raw = append(raw, make([]byte, size)...)
		_, err = io.ReadFull(r, raw[len(raw)-size:])
		return err == nil
	}
	if !more(len(proxyproto.SIGV1)) {
		return nil, err
	}
	if bytes.Equal(raw, proxyproto.SIGV1) {
		for raw[len(raw)-1] != '\n' {
			if len(raw) == maxProxyLine {
				return nil, malformed("a PROXY header of version 1 has at most %d bytes", maxProxyLine)
			}
			if !more(1) {
				return nil, err
			}
		}
		return raw, nil
	}
	if bytes.HasPrefix(proxyproto.SIGV2, raw) && !more(proxyPreambleSize-len(raw)) {
		return nil, err
	}
	if !bytes.HasPrefix(raw, proxyproto.SIGV2) {
		return nil, malformed("the first bytes are neither PostgreSQL's nor a PROXY header")
	}
	size := int(binary.BigEndian.Uint16(raw[proxyPreambleSize-2:]))
	if size > maxProxyPayload {
		return nil, malformed("a PROXY header of version 2 carries at most %d bytes, not %d", maxProxyPayload, size)
	}
	more(size)
	return raw, err
}
