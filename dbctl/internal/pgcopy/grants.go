package pgcopy

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"axiomdb/dbctl/internal/cluster"
)

// restoreGrants takes the privileges of a copy with data statement by statement, which pg_restore cannot.
// A backup must restore although a role that it names has been dropped since, or has passed a privilege on.
func (r *restorer) restoreGrants(ctx context.Context, login cluster.Login, entries []entry) error {
	if r.image.scope == someRows || len(entries) == 0 {
		return restoreEntries(ctx, login, r.image.archive, entries)
	}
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
	statements.Split(splitStatements)
	for statements.Scan() {
		if err := r.grant(ctx, conn, statements.Text()); err != nil {
			return fmt.Errorf("restore privileges: %w", err)
		}
	}
	return statements.Err()
}

func (r *restorer) grant(ctx context.Context, conn *pgx.Conn, sql string) error {
	// Only a superuser may change the session's user, but the owner role can act as the project's others.
	grantor, changesUser := strings.CutPrefix(sql, "SET SESSION AUTHORIZATION ")
	if changesUser {
		sql = "SET ROLE " + grantor
	} else if sql == "RESET SESSION AUTHORIZATION" {
		sql = "RESET ROLE"
	}
	err := conn.PgConn().Exec(ctx, sql).Close()
	refusal, _ := errors.AsType[*pgconn.PgError](err)
	var note string
	switch {
	case changesUser && cluster.HasCode(err, invalidParameter, insufficientPrivilege):
		note = fmt.Sprintf("privileges that %q passed on are now granted by each object's owner", grantor)
	case cluster.HasCode(err, undefinedObject):
		note = fmt.Sprintf("some privileges were left out: %.200q", refusal.Message)
	default:
		return err
	}
	if !slices.Contains(r.warnings, note) {
		r.warnings = append(r.warnings, note)
	}
	return nil
}

// splitStatements is a bufio.SplitFunc for a script of privileges. Such a script has no dollar quotes and no
// escapes, and its comments and psql commands are whole lines between statements.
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
		return 0, nil, errors.New("the script of privileges ends within a statement")
	}
	return skipped, nil, nil
}
