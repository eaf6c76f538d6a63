package pgcopy

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"axiomdb/dbctl/internal/cluster"
)

// refreshViews makes readable the materialized views that are so in the source. One
// can depend on another through a function, which PostgreSQL does not record, so
// the order is found by trying. A view may read the clock, so a spare's are left until it is taken.
func refreshViews(ctx context.Context, login cluster.Login, inv *inventory) (warnings, error) {
	pending := inv.views
	if len(pending) == 0 {
		return nil, nil
	}
	owner, err := login.Connect(ctx)
	if err != nil {
		return nil, err
	}
	defer cluster.Disconnect(ctx, owner)
	if _, err := owner.Exec(ctx, inv.tenantSettings()); err != nil {
		return nil, err
	}
	if err := inv.adoptFormats(ctx, owner); err != nil {
		return nil, err
	}
	var notes warnings
	for lastRound := false; len(pending) > 0; {
		var blocked []relation
		for _, view := range pending {
			refresh := "; REFRESH MATERIALIZED VIEW " + view.sql()
			_, err := owner.Exec(ctx, "SET LOCAL row_security = off"+refresh)
			if err == nil && inv.scope != someRows {
				if err := inv.verifyView(ctx, owner, view, &notes); err != nil {
					return nil, fmt.Errorf("verify %q: %w", view.String(), err)
				}
			} else if cluster.HasCode(err, insufficientPrivilege) {
				if _, err = owner.Exec(ctx, "SET LOCAL row_security = on"+refresh); err == nil {
					notes.addf("materialized view %q may have fewer rows than in the source: it was refreshed under row-level security, so refresh it as you do there", view.String())
				}
			}
			refusal, refused := errors.AsType[*pgconn.PgError](err)
			switch {
			case err == nil:
			case !refused || owner.IsClosed() || ctx.Err() != nil:
				return nil, fmt.Errorf("refresh %q: %w", view.String(), err)
			case refusal.Code == notPopulated && !lastRound:
				blocked = append(blocked, view)
			default:
				notes.addf("materialized view %q cannot be read until you refresh it: refreshing it in the branch gave %.200q", view.String(), refusal.Message)
			}
		}
		lastRound, pending = len(blocked) == len(pending), blocked
	}
	return notes, nil
}

// verifyView warns unless a view that was just refreshed is known to have the source's rows. No dump holds those.
func (inv *inventory) verifyView(ctx context.Context, owner *pgx.Conn, view relation, notes *warnings) error {
	var want, got string
	if i := slices.IndexFunc(inv.derived, func(d derived) bool { return d.OID == view.OID }); i >= 0 && inv.derived[i].Checksum != "" {
		want = inv.derived[i].Checksum
		err := inTransaction(ctx, owner, func() (commit bool, err error) {
			got, err = inv.checksum(ctx, owner, inv.derived[i])
			return false, err
		})
		if err != nil && refusalOf(err) == nil {
			return err
		}
	}
	if got == "" {
		notes.addf("materialized view %q may have other rows than in the source: it was refreshed, and could not be compared", view.String())
	} else if got != want {
		notes.addf("materialized view %q has other rows than in the source: it was refreshed from the tables as they are now", view.String())
	}
	return nil
}
