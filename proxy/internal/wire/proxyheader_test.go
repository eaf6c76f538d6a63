package wire

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net/netip"
	"strings"
	"testing"
	"testing/iotest"
)

func version2(command, family byte, payload string) string {
	return "\r\n\r\n\x00\r\nQUIT\n" + string(binary.BigEndian.AppendUint16([]byte{command, family}, uint16(len(payload)))) + payload
}

const (
	binaryPorts = "\x03\xe8\x15\x38" // 1000 and 5432
	binaryIPv4  = "\xcb\x00\x71\x07\x0a\x00\x00\x01" + binaryPorts
)

func between(source, destination string) ProxyHeader {
	return ProxyHeader{Source: netip.MustParseAddrPort(source), Destination: netip.MustParseAddrPort(destination)}
}

var (
	overIPv4, overIPv6 = between("203.0.113.7:1000", "10.0.0.1:5432"), between("[2001:db8::7]:1000", "[::1]:5432")

	validProxyHeaders = map[string]ProxyHeader{
		"PROXY TCP4 203.0.113.7 10.0.0.1 1000 5432\r\n":     overIPv4,
		"PROXY TCP6 2001:db8::7 ::1 1000 5432\r\n":          overIPv6,
		"PROXY UNKNOWN\r\n":                                 {},
		"PROXY UNKNOWN " + strings.Repeat("x", 91) + "\r\n": {},

		version2(0x21, 0x11, binaryIPv4):                                                                                  overIPv4,
		version2(0x21, 0x11, binaryIPv4+"\x04\x0f\xf1"+strings.Repeat("\x00", 4081)):                                      overIPv4,
		version2(0x21, 0x21, string(overIPv6.Source.Addr().AsSlice())+string(netip.IPv6Loopback().AsSlice())+binaryPorts): overIPv6,
		version2(0x20, 0x00, ""):         {},
		version2(0x20, 0x11, binaryIPv4): {},
	}
	invalidProxyHeaders = []string{
		"POST / HTTP/1.1\r\n",
		"PROXY TCP4 203.0.113.7 10.0.0.1 1000 5432\n",
		"PROXY TCP4 203.0.113.7 10.0.0.1 1000\r\n",
		"PROXY TCP4 localhost 10.0.0.1 1000 5432\r\n",
		"PROXY TCP4 203.0.113.7 10.0.0.1 1000 65536\r\n",
		"PROXY UNKNOWN " + strings.Repeat("x", 92) + "\r\n",
		"\r\n\r\n\x00\r\nQUIZ\n\x21\x11\x00\x00",
		version2(0x31, 0x11, binaryIPv4),
		version2(0x21, 0x11, binaryIPv4[:8]),
		version2(0x21, 0x12, binaryIPv4),                  // UDP
		version2(0x21, 0x31, strings.Repeat("\x00", 216)), // a Unix socket
		version2(0x21, 0x11, strings.Repeat("\x00", 4097))[:proxyPreambleSize],
	}
)

func TestProxyHeaderIsReadInPiecesAndNoFurther(t *testing.T) {
	for text, want := range validProxyHeaders {
		stream := strings.NewReader(text + "next")
		if got, err := ReadProxyHeader(iotest.OneByteReader(stream)); err != nil || got != want || stream.Len() != len("next") {
			t.Errorf("%.60q: got %v, %v, with %d bytes left", text, got, err, stream.Len())
		}
		if _, err := ReadProxyHeader(strings.NewReader(text[:len(text)-1])); !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
			t.Errorf("%.60q without its last byte: %v", text, err)
		}
	}
}

func TestInvalidProxyHeaderIsMalformed(t *testing.T) {
	for _, text := range invalidProxyHeaders {
		if got, err := ReadProxyHeader(strings.NewReader(text)); !errors.Is(err, ErrMalformed) {
			t.Errorf("%.60q: got %v, %v", text, got, err)
		}
	}
}

func FuzzReadProxyHeader(f *testing.F) {
	for text := range validProxyHeaders {
		f.Add([]byte(text))
	}
	for _, text := range invalidProxyHeaders {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		stream := bytes.NewReader(input)
		header, err := ReadProxyHeader(stream)
		taken := input[:len(input)-stream.Len()]
		if len(taken) > proxyPreambleSize+maxProxyPayload {
			t.Fatalf("it read %d bytes", len(taken))
		}
		if err != nil {
			return
		}
		if again, err := ReadProxyHeader(bytes.NewReader(taken)); err != nil || again != header || !StartsProxyHeader(input[0]) {
			t.Fatalf("%v, and from the bytes that it took %v, %v", header, again, err)
		}
	})
}
