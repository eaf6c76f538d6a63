package wire

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/jackc/pgproto3/v2"
)

const (
	// MaxStartupSize bounds, in bytes, each packet that comes before authentication starts.
	MaxStartupSize = 10_000

	protocol30    = 3 << 16
	codeCancel    = 1234<<16 | 5678
	codeSSL       = 1234<<16 | 5679
	codeGSSENC    = 1234<<16 | 5680
	optionPrefix  = "_pq_."
	maxNameLength = 63
)

// ErrMalformed marks bytes that break the protocol.
var ErrMalformed = errors.New("protocol violation")

func malformed(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrMalformed, fmt.Sprintf(format, args...))
}

// VersionError is a startup message of another major protocol version.
type VersionError struct{ Major, Minor uint32 }

func (e VersionError) Error() string {
	return fmt.Sprintf("unsupported frontend protocol %d.%d: server supports 3.0 to 3.0", e.Major, e.Minor)
}

// Packet is one of the untyped messages that open a connection: SSLRequest,
// GSSENCRequest, CancelKey or *Startup.
type Packet interface{ isPacket() }

// SSLRequest asks for TLS.
type SSLRequest struct{}

// GSSENCRequest asks for GSSAPI encryption.
type GSSENCRequest struct{}

// CancelKey names the session whose query a cancel request is to stop.
type CancelKey struct{ ProcessID, Secret uint32 }

// NewCancelKey makes the key of a backend from what it sent in BackendKeyData.
func NewCancelKey(processID uint32, secret []byte) CancelKey {
	var word [4]byte
	copy(word[:], secret)
	return CancelKey{ProcessID: processID, Secret: binary.BigEndian.Uint32(word[:])}
}

// Replication is the kind of replication that a connection is for.
type Replication uint8

// The kinds.
const (
	NoReplication       Replication = iota
	LogicalReplication              // replication=database
	PhysicalReplication             // also any value that PostgreSQL does not know
)

func replicationOf(value string) Replication {
	switch {
	case value == "database":
		return LogicalReplication
	case isFalse(value):
		return NoReplication
	}
	return PhysicalReplication
}

// Startup asks for a session.
type Startup struct {
	User, Database string
	Replication    Replication
	Settings       map[string]string // every other parameter, `options` included

	newerMinor     bool
	unknownOptions []string
}

func (SSLRequest) isPacket()    {}
func (GSSENCRequest) isPacket() {}
func (CancelKey) isPacket()     {}
func (*Startup) isPacket()      {}

// ReadPacket reads exactly one packet.
func ReadPacket(r io.Reader) (Packet, error) {
	var header [4]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return nil, err
	}
	length := binary.BigEndian.Uint32(header[:])
	if length < 8 || length > MaxStartupSize {
		return nil, malformed("a startup packet has 8 to %d bytes, not %d", MaxStartupSize, length)
	}
	body := make([]byte, length-4)
	if _, err := io.ReadFull(r, body); err != nil {
		return nil, err
	}
	return parsePacket(body)
}

func parsePacket(body []byte) (Packet, error) {
	switch code := binary.BigEndian.Uint32(body); {
	case code == codeSSL && len(body) == 4:
		return SSLRequest{}, nil
	case code == codeGSSENC && len(body) == 4:
		return GSSENCRequest{}, nil
	case code == codeCancel && len(body) == 12:
		return NewCancelKey(binary.BigEndian.Uint32(body[4:]), body[8:]), nil
	case code == codeSSL || code == codeGSSENC || code == codeCancel:
		return nil, malformed("request %d cannot have %d bytes", code, len(body)+4)
	case code>>16 != 3:
		return nil, VersionError{Major: code >> 16, Minor: code & 0xffff}
	default:
		return parseStartup(body, code != protocol30)
	}
}

func parseStartup(body []byte, newerMinor bool) (Packet, error) {
	// The decoder knows only 3.0, whose layout every 3.x shares.
	binary.BigEndian.PutUint32(body, protocol30)
	var message pgproto3.StartupMessage
	if err := message.Decode(body); err != nil {
		return nil, malformed("a startup message is a list of names and values that ends in a zero byte")
	}
	startup := &Startup{Settings: map[string]string{}, newerMinor: newerMinor}
	for name, value := range message.Parameters {
		switch {
		case name == "":
			return nil, malformed("a startup parameter has no name")
		case name == "user":
			startup.User = cutName(value)
		case name == "database":
			startup.Database = cutName(value)
		case name == "replication":
			startup.Replication = replicationOf(value)
		case strings.HasPrefix(name, optionPrefix):
			startup.unknownOptions = append(startup.unknownOptions, name)
		default:
			startup.Settings[name] = value
		}
	}
	if startup.User == "" {
		return nil, malformed("the startup message names no user")
	}
	if startup.Database == "" {
		startup.Database = startup.User
	}
	slices.Sort(startup.unknownOptions)
	return startup, nil
}

// cutName shortens a name as PostgreSQL does before it looks it up.
func cutName(name string) string { return name[:min(len(name), maxNameLength)] }

// isFalse knows PostgreSQL's spellings of false, which include unique prefixes.
func isFalse(value string) bool {
	value = strings.ToLower(value)
	return value == "0" || value == "of" || value == "off" ||
		value != "" && (strings.HasPrefix("false", value) || strings.HasPrefix("no", value))
}

// AppendNegotiation appends the NegotiateProtocolVersion that this startup needs, if any.
func (s *Startup) AppendNegotiation(dst []byte) []byte {
	if !s.newerMinor && len(s.unknownOptions) == 0 {
		return dst
	}
	body := binary.BigEndian.AppendUint32(nil, protocol30)
	body = binary.BigEndian.AppendUint32(body, uint32(len(s.unknownOptions)))
	for _, option := range s.unknownOptions {
		body = append(append(body, option...), 0)
	}
	return AppendMessage(dst, 'v', string(body))
}

// MaxSASLSize bounds, in bytes, each of a client's two authentication messages.
const MaxSASLSize = 2048

// ReadSASLResponse reads exactly one authentication message and returns its body.
func ReadSASLResponse(r io.Reader) ([]byte, error) {
	var header [HeaderSize]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return nil, err
	}
	if header[0] == Terminate {
		return nil, io.EOF // How some drivers leave when they have no password.
	}
	if header[0] != Password {
		return nil, malformed("expected a SASL response, got message type %d", header[0])
	}
	length := binary.BigEndian.Uint32(header[1:])
	if length < 4 || length > MaxSASLSize {
		return nil, malformed("a SASL response has 4 to %d bytes, not %d", MaxSASLSize, length)
	}
	body := make([]byte, length-4)
	_, err := io.ReadFull(r, body)
	return body, err
}

// ParseSASLInitial splits the body of a client's first authentication message.
// data is nil when the client left it for a second message.
func ParseSASLInitial(body []byte) (mechanism string, data []byte, err error) {
	name, rest, found := bytes.Cut(body, []byte{0})
	if !found || len(rest) < 4 {
		return "", nil, malformed("the first SASL response is cut short")
	}
	switch length := int32(binary.BigEndian.Uint32(rest)); {
	case length == -1 && len(rest) == 4:
		return string(name), nil, nil
	case int(length) != len(rest)-4:
		return "", nil, malformed("the first SASL response claims %d bytes and holds %d", length, len(rest)-4)
	}
	return string(name), rest[4:], nil
}
