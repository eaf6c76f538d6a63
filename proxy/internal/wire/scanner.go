// Package wire frames, parses and encodes messages of PostgreSQL's protocol.
//
// It is the only importer of pgproto3/v2, which trusts its input: that library
// encodes the gateway's own messages and decodes size-checked startup messages.
package wire

import (
	"encoding/binary"
	"errors"
	"math"
)

// HeaderSize covers a message's type byte and its length, which counts itself but not the type.
const HeaderSize = 5

// The types of the client's messages.
const (
	Bind         = 'B'
	Close        = 'C'
	CopyData     = 'd'
	CopyDone     = 'c'
	CopyFail     = 'f'
	Describe     = 'D'
	Execute      = 'E'
	Flush        = 'H'
	FunctionCall = 'F'
	Parse        = 'P'
	Password     = 'p'
	Query        = 'Q'
	Sync         = 'S'
	Terminate    = 'X'
)

// The types of the backend's messages that the gateway looks at.
const (
	BindComplete     = '2'
	CloseComplete    = '3'
	CommandComplete  = 'C'
	CopyBothResponse = 'W'
	CopyInResponse   = 'G'
	DataRow          = 'D'
	EmptyQuery       = 'I'
	ErrorResponse    = 'E'
	NoData           = 'n'
	Notice           = 'N'
	Notification     = 'A'
	ParameterStatus  = 'S'
	ParameterTypes   = 't'
	ParseComplete    = '1'
	PortalSuspended  = 's'
	ReadyForQuery    = 'Z'
	RowDescription   = 'T'
)

// Idle is the status in ReadyForQuery outside a transaction.
const Idle = 'I'

// ErrLength means that a header gives a length that no message can have.
var ErrLength = errors.New("invalid message length")

// Piece is the part of one message that lies in one chunk.
type Piece struct {
	Type  byte
	First bool   // the message starts here
	Last  bool   // the message ends here
	Size  int    // bytes taken from the chunk, those of the header included
	Body  []byte // aliases the chunk
}

// Scanner finds the messages in a stream that arrives in arbitrary chunks. It
// keeps no bodies, so a message of any size costs no memory.
type Scanner struct {
	header [HeaderSize]byte
	seen   uint8  // header bytes of the current message; 0 between messages
	left   uint32 // body bytes still to come, once the header is whole
}

// AtBoundary reports whether the next byte starts a message.
func (s *Scanner) AtBoundary() bool { return s.seen == 0 }

// Next takes one piece from the start of chunk, which must not be empty.
func (s *Scanner) Next(chunk []byte) (Piece, error) {
	piece := Piece{First: s.seen == 0}
	if s.seen < HeaderSize {
		piece.Size = copy(s.header[s.seen:], chunk)
		s.seen += uint8(piece.Size)
		if s.seen < HeaderSize {
			piece.Type = s.header[0]
			return piece, nil
		}
		length := binary.BigEndian.Uint32(s.header[1:])
		if length < 4 || length > math.MaxInt32 {
			return Piece{}, ErrLength
		}
		s.left = length - 4
	}
	taken := min(int(s.left), len(chunk)-piece.Size)
	piece.Type = s.header[0]
	piece.Body = chunk[piece.Size : piece.Size+taken]
	piece.Size += taken
	s.left -= uint32(taken)
	if s.left == 0 {
		piece.Last = true
		s.seen = 0
	}
	return piece, nil
}

// WholeSize returns the size of the message at the start of chunk, or 0 unless all of it is there.
func WholeSize(chunk []byte) int {
	if len(chunk) < HeaderSize {
		return 0
	}
	length := binary.BigEndian.Uint32(chunk[1:])
	if length < 4 || uint64(length) >= uint64(len(chunk)) {
		return 0
	}
	return 1 + int(length)
}

// SkipRows returns how many bytes at the start of chunk are whole messages of
// the type of its first. It is the fast way through results and COPY data.
func SkipRows(chunk []byte) int {
	rest := chunk
	for size := WholeSize(rest); size > 0 && rest[0] == chunk[0]; size = WholeSize(rest) {
		rest = rest[size:]
	}
	return len(chunk) - len(rest)
}
