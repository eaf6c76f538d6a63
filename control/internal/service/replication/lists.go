package replication

import (
	"context"

	"github.com/jackc/pgx/v5"

	"axiomdb/control/internal/access"
	"axiomdb/control/internal/branchdb"
	"axiomdb/control/internal/paging"
	"axiomdb/internal/names"
)

// Publication is one in a branch's database.
type Publication struct {
	Named
	AllTables bool `json:"all_tables"`
}

// Slot is a logical replication slot. The platform's own are physical.
type Slot struct {
	Named
	Plugin        string `json:"plugin"`
	Status        string `json:"status"`
	LagBytes      *int64 `json:"lag_bytes"`
	RetainedBytes *int64 `json:"retained_bytes"`
	LimitBytes    *int64 `json:"limit_bytes"`
}

// ListPublications returns them by name.
func (s *Service) ListPublications(ctx context.Context, c access.Caller, branchID string, request paging.Request) (branchdb.Call[paging.Page[Publication]], error) {
	return list[Publication](ctx, s, c, branchID, request, "publications", `
		SELECT $1::text, pubname, puballtables FROM pg_publication WHERE pubname > $2 ORDER BY pubname LIMIT $3`)
}

// ListSlots returns them by name.
func (s *Service) ListSlots(ctx context.Context, c access.Caller, branchID string, request paging.Request) (branchdb.Call[paging.Page[Slot]], error) {
	return list[Slot](ctx, s, c, branchID, request, "replication-slots", `
		SELECT $1::text, slot_name, plugin, CASE WHEN lost THEN 'lost' WHEN active THEN 'active' ELSE 'inactive' END,
		       CASE WHEN NOT lost THEN pg_current_wal_insert_lsn() - confirmed_flush_lsn END::bigint,
		       CASE WHEN NOT lost THEN pg_current_wal_insert_lsn() - restart_lsn END::bigint,
		       nullif(pg_size_bytes(current_setting('max_slot_wal_keep_size')), -1)
		FROM pg_replication_slots, coalesce(wal_status = 'lost', false) lost
		WHERE slot_type = 'logical' AND slot_name > $2 ORDER BY slot_name LIMIT $3`)
}

func (n Named) name() string { return n.Name }

// list runs a query that takes the branch's id, the name to start after and a limit.
func list[T interface{ name() string }](ctx context.Context, s *Service, c access.Caller, branchID string, request paging.Request, what, sql string,
) (branchdb.Call[paging.Page[T]], error) {
	a, err := s.Guard.OpenBranch(ctx, c, branchID, access.ReadReplication)
	if err != nil {
		return nil, err
	}
	if err := requireDedicated(a.Branch); err != nil {
		return nil, err
	}
	if err := access.RequireOpen(ctx, s.Queries, c, a.Branch, "looked into"); err != nil {
		return nil, err
	}
	p, err := s.Cursors.NewNamePager(what+"/"+branchID, request)
	if err != nil {
		return nil, err
	}
	call, _, err := branchdb.Admit(s.Dialer, a, func(ctx context.Context, login branchdb.Logins) (page paging.Page[T], err error) {
		err = login(a.Branch, names.ReadOnly).Inspect(ctx, func(ctx context.Context, tx pgx.Tx) (err error) {
			rows, _ := tx.Query(ctx, sql, branchID, p.AfterName, p.Size+1)
			page.Data, err = pgx.CollectRows(rows, pgx.RowToStructByPos[T])
			return err
		})
		if len(page.Data) > p.Size {
			page.Data = page.Data[:p.Size]
			page.Pagination = p.Next("", page.Data[p.Size-1].name())
		}
		return page, err
	})
	return call, err
}
