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

// restoreGrants goes statement by statement, which pg_restore cannot, unless the copy is of a schema within one server.
// A role may have been dropped since a backup, be unknown to the target's server, or have passed a privilege on.
func (r *restorer) restoreGrants(ctx context.Context, login cluster.Login, entries []entry) error {
	entries = slices.DeleteFunc(slices.Clone(entries), r.needsMissing)
	if r.image.scope == someRows && !r.image.crossServer || len(entries) == 0 {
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
	switch {
	case changesUser && cluster.HasCode(err, invalidParameter, insufficientPrivilege):
		r.warnings.addOncef("privileges that %q passed on are now granted by each object's owner", readable(grantor))
	case cluster.HasCode(err, undefinedObject), r.concernsMissing(err):
		r.warnings.addOncef("some privileges were left out: %.200q", refusal.Message)
	case refusalOf(err) != nil && r.image.scope == archivedRows:
		return r.differf(refusal, "privileges lack %.300q", readable(sql))
	default:
		return err
	}
	return nil
}
