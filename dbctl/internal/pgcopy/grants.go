package pgcopy

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"axiomdb/dbctl/internal/cluster"
)

// restoreGrants takes the privileges of a copy with data statement by statement, which pg_restore cannot.
// A backup must restore although a role that it names has been dropped since, or has passed a privilege on.
func (r *restorer) restoreGrants(ctx context.Context, login cluster.Login, entries []entry) error {
	entries = slices.DeleteFunc(slices.Clone(entries), r.needsMissing)
	if r.image.scope == someRows || len(entries) == 0 {
		return restoreEntries(ctx, login, r.image.archive, entries)
	}
	return r.runScript(ctx, login, entries, func(conn *pgx.Conn, sql string) error {
		if err := r.grant(ctx, conn, quoteKeywords(sql)); err != nil {
			return fmt.Errorf("restore privileges: %w", err)
		}
		return nil
	})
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
		note = fmt.Sprintf("privileges that %q passed on are now granted by each object's owner", readable(grantor))
	case cluster.HasCode(err, undefinedObject), r.concernsMissing(err):
		note = fmt.Sprintf("some privileges were left out: %.200q", refusal.Message)
	case refusalOf(err) != nil && r.image.scope == archivedRows:
		return r.differf(refusal, "privileges lack %.300q", readable(sql))
	default:
		return err
	}
	if !slices.Contains(r.warnings, note) {
		r.warnings = append(r.warnings, note)
	}
	return nil
}
