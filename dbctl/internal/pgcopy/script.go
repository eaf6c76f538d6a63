package pgcopy

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"axiomdb/dbctl/internal/cluster"
)

const maxStatementBytes = 16 << 20

// runScript gives run each statement of the entries, in the source's encoding, and one connection for them all.
func (r *restorer) runScript(ctx context.Context, login cluster.Login, entries []entry, run func(conn *pgx.Conn, sql string) error) error {
	script, err := newSpool("")
	if err != nil {
		return err
	}
	defer func() { _ = script.Close() }()
	if err := runRestore(ctx, r.cluster.Run, r.image.archive, entries, script, "--no-owner", "--file=-"); err != nil {
		return err
	}
	if _, err := script.Seek(0, io.SeekStart); err != nil {
		return err
	}
	conn, err := login.Connect(ctx)
	if err != nil {
		return err
	}
	defer cluster.Disconnect(ctx, conn)
	statements := bufio.NewScanner(script)
	statements.Buffer(nil, maxStatementBytes)
	statements.Split(splitStatements)
	for statements.Scan() {
		if err := run(conn, statements.Text()); err != nil {
			return err
		}
	}
	return statements.Err()
}

// refusalOf returns nil unless PostgreSQL found fault with a statement or with rows, rather than failed to do its work.
func refusalOf(err error) *pgconn.PgError {
	refusal, ok := errors.AsType[*pgconn.PgError](err)
	if !ok || len(refusal.Code) < 2 || slices.Contains([]string{"08", "40", "53", "57", "58", "XX"}, refusal.Code[:2]) {
		return nil
	}
	return refusal
}

// splitStatements is a bufio.SplitFunc for a script of privileges or publications. Such a script has no
// dollar quotes and no escapes, and its comments and psql commands are whole lines between statements.
func splitStatements(data []byte, atEOF bool) (advance int, statement []byte, err error) {
	rest := bytes.TrimLeft(data, " \n")
	for len(rest) > 0 && (rest[0] == '-' || rest[0] == '\\') {
		_, next, whole := bytes.Cut(rest, []byte("\n"))
		if !whole {
			break
		}
		rest = bytes.TrimLeft(next, " \n")
	}
	skipped := len(data) - len(rest)
	var quote byte
	for i, c := range rest {
		switch {
		case quote != 0:
			if c == quote {
				quote = 0
			}
		case i == 0 && (c == '-' || c == '\\'): // The rest of that line is yet to be read.
			return skipped, nil, nil
		case c == '"' || c == '\'':
			quote = c
		case c == ';':
			return skipped + i + 1, rest[:i], nil
		}
	}
	if atEOF && len(rest) > 0 {
		return 0, nil, errors.New("the script ends within a statement")
	}
	return skipped, nil, nil
}
