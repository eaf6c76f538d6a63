package pgcopy

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/internal/pulse"
)

// unloggedLockWait is short, since a branch is worth more without one unlogged table than late.
const unloggedLockWait = 2 * time.Second

// unloggedTable is the same in a source and its clone, oid and all, until one of them changes it.
type unloggedTable struct {
	table
	Shape    string   // its columns and their types
	Triggers []string // those that fire in a replica's session too, each as it follows ENABLE
}

const unloggedTables = `
	SELECT ` + tableColumns + `,
	       ARRAY(SELECT (attname, atttypid, atttypmod, attgenerated) FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped ORDER BY attnum)::text,
	       ARRAY(SELECT CASE tgenabled WHEN 'A' THEN 'ALWAYS' ELSE 'REPLICA' END || ' TRIGGER ' || quote_ident(tgname)
	             FROM pg_trigger WHERE tgrelid = c.oid AND tgenabled IN ('A', 'R'))
	FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE c.relkind = 'r' AND `

// Unlogged gives a clone of a running server the rows of its unlogged tables and the positions of its unlogged sequences, which
// recovery has reset. Both admins are superusers, and no client has reached the clone. What cannot be had gives a warning.
func Unlogged(ctx context.Context, from, to *cluster.Cluster, req Request) ([]string, error) {
	c := newCopier(from, to, req, dataScope)
	c.reporter = startReporter(c.Progress)
	defer c.reporter.stop()
	notes, err := c.copyUnlogged(ctx)
	if err != nil {
		return nil, fmt.Errorf("copy the unlogged tables of %s: %w", req.Source.Name, err)
	}
	return notes.list(), nil
}

func (c copier) copyUnlogged(ctx context.Context) (notes warnings, err error) {
	admin, err := c.to.Admin(c.Target.Name).Connect(ctx)
	if err != nil {
		return nil, err
	}
	defer cluster.Disconnect(ctx, admin)
	tables, wanted, err := c.listUnlogged(ctx, admin)
	if err != nil {
		return nil, err
	}
	var img *image
	err = c.retry(ctx, c.Source, func(source cluster.Location) (err error) {
		if img, err = newImage(c.SpoolDir); err != nil {
			return err
		}
		img.inventory = &inventory{scope: schemaScope, encoding: wanted.encoding, settings: wanted.settings}
		login := c.from.Admin(source.Name).Tagged(c.Project)
		c.reporter.measure(StepDump, 0, img.size)
		err = c.watched(ctx, login, img.size, func(ctx context.Context) error {
			return c.readUnlogged(ctx, login, source, tables, wanted.sequences, img)
		})
		if err != nil {
			img.close()
		}
		return err
	})
	if errors.Is(err, ErrSourceBusy) {
		notes.addf("the unlogged tables are empty, and the unlogged sequences start over: %s", err)
		return notes, nil
	} else if err != nil {
		return nil, err
	}
	defer img.close()
	c.reporter.begin(StepLoad)
	copied, err := c.loadUnlogged(ctx, admin, tables, img)
	if len(copied) > 0 {
		const most = 20
		list := fmt.Sprintf("%q", copied[:min(len(copied), most)])
		if list = list[1 : len(list)-1]; len(copied) > most {
			list += fmt.Sprintf(" and %d more", len(copied)-most)
		}
		notes.addf("unlogged tables and sequences were copied just after the rest, so they are from a later moment: %s", list)
	}
	return append(notes, img.warnings...), err
}

// listUnlogged reads the clone. Its sequences include the logged ones that number unlogged rows, which would be behind them.
func (c copier) listUnlogged(ctx context.Context, admin *pgx.Conn) (tables []unloggedTable, inv *inventory, err error) {
	if tables, err = query[unloggedTable](ctx, admin, unloggedTables+`c.relpersistence = 'u' ORDER BY c.oid`); err != nil {
		return nil, nil, err
	}
	inv = &inventory{tables: convert(tables, func(t unloggedTable) table { return t.table })}
	if err := inv.readSequences(ctx, admin, Request{Project: c.Project}); err != nil {
		return nil, nil, err
	}
	inv.sequences, err = query[sequence](ctx, admin, `SELECT c.oid, n.nspname, c.relname FROM `+userSequences+` AND (c.relpersistence = 'u' OR c.oid = ANY($1)) ORDER BY c.oid`,
		convert(inv.sequences, func(s sequence) uint32 { return s.OID }))
	if err != nil {
		return nil, nil, err
	}
	if inv.settings, err = c.Project.ReadSettings(ctx, admin); err != nil {
		return nil, nil, err
	}
	inv.encoding = admin.PgConn().ParameterStatus("server_encoding")
	return tables, inv, nil
}

// readUnlogged fills img from one snapshot, with what the source still has as the clone has it.
func (c copier) readUnlogged(ctx context.Context, login cluster.Login, source cluster.Location, tables []unloggedTable, sequences []sequence, img *image) error {
	conn, err := login.Enter(ctx, source)
	if err != nil {
		return err
	}
	defer cluster.Disconnect(ctx, conn)
	busy, err := lockWhatIsFree(ctx, conn, tables)
	if err != nil {
		return err
	}
	present, err := query[unloggedTable](ctx, conn, unloggedTables+`c.oid IN (SELECT relation FROM pg_locks WHERE pid = pg_backend_pid())`)
	if err != nil {
		return err
	}
	for _, t := range tables {
		switch {
		case busy[t.OID]:
			img.warnings.addf("unlogged table %q is empty: a session of the source kept it locked for over %s", t.String(), unloggedLockWait)
		case !slices.ContainsFunc(present, func(p unloggedTable) bool { return p.relation == t.relation && p.Shape == t.Shape }):
			img.warnings.addf("unlogged table %q is empty: it was dropped or altered in the source during the copy", t.String())
		default:
			img.tables = append(img.tables, t.table)
		}
	}
	img.extents = make([]extent, len(img.tables))
	if err := saveRows(ctx, conn, img); err != nil {
		return err
	}
	if _, err := conn.Exec(ctx, "COMMIT; SET lock_timeout = '"+lockTimeout+"'"); err != nil {
		return err
	}
	owner := c.from.Owner(c.Project, source.Name).With(map[string]string{"lock_timeout": lockTimeout})
	img.sequences = slices.Clone(sequences)
	if readPositions(ctx, conn, owner, img.sequences) == nil {
		return nil
	}
	img.sequences = nil
	for _, s := range sequences {
		one := []sequence{s}
		if err := readPositions(ctx, conn, owner, one); err == nil {
			img.sequences = append(img.sequences, one...)
		} else if refusalOf(err) != nil || cluster.HasCode(err, internalError) { // That is the code for a relation that has gone.
			img.warnings.addf("sequence %q may be behind: it was locked, dropped or renamed in the source during the copy", s.String())
		} else {
			return err
		}
	}
	return nil
}

// lockWhatIsFree leaves conn in a transaction that has no snapshot yet. It lets go of all tables whenever it waits for one.
func lockWhatIsFree(ctx context.Context, conn *pgx.Conn, tables []unloggedTable) (busy map[uint32]bool, err error) {
	for deadline := time.Now().Add(unloggedLockWait); ; {
		if _, err := conn.Exec(ctx, "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"); err != nil {
			return nil, err
		}
		busy = map[uint32]bool{}
		for _, t := range tables {
			err := inSavepoint(ctx, conn, true, func() error {
				_, err := conn.Exec(ctx, "LOCK TABLE ONLY "+t.sql()+" IN ACCESS SHARE MODE NOWAIT")
				if cluster.HasCode(err, lockNotAvailable) {
					busy[t.OID] = true
				}
				return err
			})
			if err != nil {
				return nil, err
			}
		}
		if len(busy) == 0 || time.Now().After(deadline) {
			return busy, nil
		}
		if _, err := conn.Exec(ctx, "ROLLBACK"); err != nil {
			return nil, err
		}
		if err := pulse.Sleep(ctx, relockPause/4); err != nil {
			return nil, err
		}
	}
}

// loadUnlogged returns the names of what it has filled. Checks, indexes and generated columns run the tenant's code, so the reader loads the rows.
func (c copier) loadUnlogged(ctx context.Context, admin *pgx.Conn, tables []unloggedTable, img *image) (copied []string, err error) {
	var batch pgx.Batch
	for _, s := range img.sequences {
		batch.Queue(`SELECT setval($1::oid, $2::int8, $3::bool)`, s.OID, s.value, s.called)
	}
	if err := sendBatch(ctx, admin, &batch); refusalOf(err) != nil {
		img.warnings.addf("the unlogged sequences may be behind: setting them gave %.200q", refusalOf(err).Message)
		img.sequences = nil
	} else if err != nil {
		return nil, err
	}
	reader, err := c.to.ConnectAsReplica(ctx, c.Project, c.Target.Name)
	if err != nil {
		return nil, err
	}
	defer cluster.Disconnect(ctx, reader)
	if _, err := reader.Exec(ctx, img.tenantSettings()); err != nil {
		return nil, err
	}
	for i, t := range img.tables {
		var disable, enable string
		for _, trigger := range tables[slices.IndexFunc(tables, func(u unloggedTable) bool { return u.OID == t.OID })].Triggers {
			_, named, _ := strings.Cut(trigger, " ")
			disable += "ALTER TABLE ONLY " + t.sql() + " DISABLE " + named + ";"
			enable += ";ALTER TABLE ONLY " + t.sql() + " ENABLE " + trigger
		}
		rows, err := img.rowsOf(ctx, i)
		if err != nil {
			return nil, err
		}
		_, err = new(restorer).copyIn(ctx, reader, rows, disable+t.copySQL(t.sql(), "FROM STDIN", img.encoding)+enable)
		if refusal := refusalOf(err); refusal != nil {
			img.warnings.addf("unlogged table %q is empty: loading its rows gave %.200q", t.String(), refusal.Message)
		} else if err != nil {
			return nil, err
		} else {
			copied = append(copied, t.String())
		}
	}
	return append(copied, convert(img.sequences, sequence.String)...), nil
}
