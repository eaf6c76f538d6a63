package schemadiff

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"axiomdb/control/internal/tenant"
)

// Whatever holds a query may print differently once it has been dumped and restored:
// casts move, parentheses go, and columns gain aliases. So where two differ, each is
// put through the same again, as a temporary twin, until its text stops changing.
const (
	maxReplays = 4

	readTwinSQL = `
		SELECT CASE ev_type WHEN '1' THEN 'CREATE TEMP VIEW twin AS ' || pg_get_viewdef(ev_class) ELSE pg_get_ruledef(oid) END
		FROM pg_rewrite WHERE ev_class = to_regclass('pg_temp.twin')
		UNION ALL
		SELECT pg_get_functiondef(objid) FROM pg_depend
		WHERE refclassid = 'pg_namespace'::regclass AND refobjid = pg_my_temp_schema() AND classid = 'pg_proc'::regclass`
)

// replayable returns those objects of s whose difference may lie only in how they print.
func replayable(differences []difference, s schema) []*object {
	var objects []*object
	for _, d := range differences {
		if d.change() == Changed && d.from.Replay != "" && d.to.Replay != "" && d.from.Options == d.to.Options {
			objects = append(objects, s[d.key])
		}
	}
	return objects
}

func (d difference) onlyInPrint() bool {
	return d.change() == Changed && d.from.settled != "" && d.from.settled == d.to.settled
}

func settle(ctx context.Context, login tenant.Login, objects []*object) error {
	if len(objects) == 0 {
		return nil
	}
	return login.Inspect(ctx, func(ctx context.Context, tx pgx.Tx) error {
		for ; len(objects) > 0; objects = objects[1:] {
			if err := objects[0].settle(ctx, tx); err != nil {
				return err
			}
		}
		return nil
	})
}

func (o *object) settle(ctx context.Context, tx pgx.Tx) error {
	o.settled = o.Replay
	for range maxReplays {
		var printed string
		err := undone(ctx, tx, func() error {
			for _, sql := range []string{o.Setup, o.settled} {
				// Unlike Exec, this takes one statement only.
				if _, err := tx.Conn().PgConn().ExecParams(ctx, sql, nil, nil, nil, nil).Close(); err != nil {
					return err
				}
			}
			return tx.QueryRow(ctx, readTwinSQL).Scan(&printed)
		})
		if _, refused := errors.AsType[*pgconn.PgError](err); refused && !tenant.IsLocked(err) && !tx.Conn().IsClosed() {
			return nil // The owner role may not create it, so its text has to do.
		}
		if err != nil || printed == o.settled {
			return err
		}
		o.settled = printed
	}
	return nil
}
