package sqlconsole

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"
)

// The types of PostgreSQL's messages that the console acts on.
const (
	commandComplete = 'C'
	copyIn          = 'G'
	copyOut         = 'H'
	dataRow         = 'D'
	emptyQuery      = 'I'
	errorResponse   = 'E'
	noticeResponse  = 'N'
	parameterStatus = 'S'
	portalSuspended = 's'
	readyForQuery   = 'Z'
	rowDescription  = 'T'
)

const (
	// maxDescriptionBytes holds the names, or the type names, of PostgreSQL's 1,664 columns.
	maxDescriptionBytes = 1 << 20

	leaveTimeout = time.Second
)

// wire frames messages itself, because pgx can only take a whole message into
// memory or give up the connection, and one row may have a gigabyte.
type wire struct {
	conn   net.Conn
	reader *bufio.Reader
}

type message struct {
	kind byte
	size int
	body []byte
}

func (m message) cut() bool { return len(m.body) < m.size }

func (w wire) send(messages ...pgproto3.FrontendMessage) (err error) {
	var buffer []byte
	for _, m := range messages {
		if buffer, err = m.Encode(buffer); err != nil {
			return err
		}
	}
	_, err = w.conn.Write(buffer)
	return err
}

// receive skips the body of a row over rowBytes, and cuts other messages that are too long.
func (w wire) receive(rowBytes int) (message, error) {
	var header [5]byte
	if _, err := io.ReadFull(w.reader, header[:]); err != nil {
		return message{}, err
	}
	m := message{kind: header[0], size: int(int32(binary.BigEndian.Uint32(header[1:]))) - 4}
	keep := min(m.size, maxReportBytes)
	switch {
	case m.size < 0:
		return message{}, errors.New("a message has a negative length")
	case m.kind == dataRow && m.size > rowBytes:
		keep = 0
	case m.kind == dataRow:
		keep = m.size
	case m.kind == rowDescription:
		keep = min(m.size, maxDescriptionBytes)
	}
	m.body = make([]byte, keep)
	if _, err := io.ReadFull(w.reader, m.body); err != nil {
		return message{}, err
	}
	_, err := w.reader.Discard(m.size - keep)
	return m, err
}

// leave asks an idle backend to exit, and reports whether it did. Its open transaction is rolled back.
func (w wire) leave() bool {
	if w.conn.SetDeadline(time.Now().Add(leaveTimeout)) != nil || w.send(&pgproto3.Terminate{}) != nil {
		return false
	}
	_, err := io.Copy(io.Discard, w.reader)
	return err == nil
}

func decodeRow(m message) ([]*string, error) {
	var row pgproto3.DataRow
	if err := row.Decode(m.body); err != nil {
		return nil, err
	}
	values := make([]*string, len(row.Values))
	for i, value := range row.Values {
		if value != nil {
			values[i] = new(string(value))
		}
	}
	return values, nil
}
