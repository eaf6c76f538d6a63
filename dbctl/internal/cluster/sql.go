package cluster

import (
	"context"
	"errors"
	"fmt"
	"hash/fnv"
	"io"
	"net"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"axiomdb/internal/names"
)

// SQLSTATE codes.
const (
	uniqueViolation       = "23505"
	invalidPassword       = "28P01"
	undefinedDatabase     = "3D000"
	insufficientPrivilege = "42501"
	duplicateDatabase     = "42P04"
	objectInUse           = "55006"
	lockNotAvailable      = "55P03"
	queryCanceled         = "57014"
)

// HasCode reports whether err is a PostgreSQL error with one of these SQLSTATE codes.
func HasCode(err error, codes ...string) bool {
	pgErr, ok := errors.AsType[*pgconn.PgError](err)
	return ok && slices.Contains(codes, pgErr.Code)
}

// IsDisconnection reports whether err is that of a connection which the server has closed.
func IsDisconnection(err error) bool {
	_, ofNetwork := errors.AsType[*net.OpError](err)
	return ofNetwork || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, pgconn.ErrConnClosed)
}

// isRefusal reports whether PostgreSQL found fault with a statement itself, rather than failed to run it.
func isRefusal(err error) bool {
	if _, ofLogin := errors.AsType[*pgconn.ConnectError](err); ofLogin {
		return false
	}
	pgErr, ok := errors.AsType[*pgconn.PgError](err)
	return ok && slices.ContainsFunc([]string{"0A", "22", "2B", "3F", "42", "55P02", "P0"}, func(class string) bool { return strings.HasPrefix(pgErr.Code, class) })
}

// Quote makes one identifier, qualified if there are several parts.
func Quote(parts ...string) string { return pgx.Identifier(parts).Sanitize() }

// Literal makes a string constant, for statements that take no parameters.
func Literal(text string) string {
	return "E'" + strings.NewReplacer(`\`, `\\`, `'`, `''`).Replace(text) + "'"
}

func quoteList(identifiers []string) string {
	quoted := make([]string, len(identifiers))
	for i, identifier := range identifiers {
		quoted[i] = Quote(identifier)
	}
	return strings.Join(quoted, ", ")
}

// checkNames refuses what PostgreSQL would silently turn into another name.
func checkNames(identifiers ...string) error {
	for _, name := range identifiers {
		if name == "" || len(name) > names.MaxIdentifier || strings.ContainsRune(name, 0) {
			return fmt.Errorf("the name %q must have 1 to %d bytes, none of them zero", name, names.MaxIdentifier)
		}
	}
	return nil
}

// lockKey is the advisory lock for a purpose. All of them are taken in the admin
// URL's database, where no tenant can hold one.
func lockKey(purpose ...string) int64 {
	hash := fnv.New64a()
	_, _ = hash.Write([]byte("axiomdb cluster " + strings.Join(purpose, " "))) // A hash takes every write.
	return int64(hash.Sum64() >> 1)
}

type querier interface {
	Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error)
}

func queryNames(ctx context.Context, db querier, sql string, args ...any) ([]string, error) {
	rows, err := db.Query(ctx, sql, args...)
	if err != nil {
		return nil, err
	}
	return pgx.CollectRows(rows, pgx.RowTo[string])
}
