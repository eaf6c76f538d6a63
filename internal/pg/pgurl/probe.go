package pgurl

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"axiomdb/internal/pulse"
)

const (
	probeInterval = 250 * time.Millisecond
	probeTimeout  = 5 * time.Second
	refusalPause  = time.Second // PostgreSQL logs each login that it refuses.
)

// probe asks one host what it is, over a connection that it keeps.
type probe struct {
	login func() *pgconn.Config
	host  Host
	conn  *pgconn.PgConn

	hidesTimeline bool // as some managed services do
}

func (p *probe) config() *pgconn.Config {
	config := p.login().Copy()
	Narrow(config, p.host)
	config.Database, config.ValidateConnect = cmp.Or(config.Database, "postgres"), nil
	config.RuntimeParams = map[string]string{"application_name": "axiomdb failover", "search_path": "pg_catalog"}
	return config
}

func (p *probe) run(ctx context.Context, report func(timeline uint32, objection error)) {
	for {
		timeline, objection := p.ask(ctx)
		report(timeline, objection)
		pause := probeInterval
		if _, refused := errors.AsType[*pgconn.PgError](objection); refused {
			pause = refusalPause
		}
		if pulse.Sleep(ctx, pause) != nil {
			if p.conn != nil {
				_ = p.conn.Close(ctx)
			}
			return
		}
	}
}

func (p *probe) ask(ctx context.Context) (timeline uint32, objection error) {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	if p.conn == nil || p.conn.IsClosed() {
		var err error
		if p.conn, err = pgconn.ConnectConfig(ctx, p.config()); err != nil {
			return 0, cmp.Or(errors.Unwrap(err), err) // The caller's error names the user and the database.
		}
	}
	hexTimeline := TimelineSQL
	if p.hidesTimeline {
		hexTimeline = "'0'"
	}
	answer := p.conn.ExecParams(ctx, "SELECT "+hexTimeline+" WHERE NOT pg_is_in_recovery()", nil, nil, nil, nil).Read()
	switch {
	case !p.hidesTimeline && HidesTimeline(answer.Err):
		p.hidesTimeline = true
		return p.ask(ctx)
	case answer.Err != nil:
		return 0, answer.Err
	case len(answer.Rows) == 0:
		return 0, pgconn.ErrStandbyConnection
	}
	parsed, err := strconv.ParseUint(string(answer.Rows[0][0]), 16, 32)
	return uint32(parsed), err
}

// TimelineSQL gives a primary's timeline in hex. Unlike the control file, the name of the current WAL file shows a promotion at once.
const TimelineSQL = "left(pg_walfile_name(pg_current_wal_lsn()), 8)"

// HidesTimeline reports whether err is a server's refusal of TimelineSQL, as on some managed services.
func HidesTimeline(err error) bool {
	const undefinedFunction, noPrivilege, unsupported, wrongState = "42883", "42501", "0A000", "55000"
	refusal, refused := errors.AsType[*pgconn.PgError](err)
	_, atLogin := errors.AsType[*pgconn.ConnectError](err)
	return refused && !atLogin && slices.Contains([]string{undefinedFunction, noPrivilege, unsupported, wrongState}, refusal.Code)
}
