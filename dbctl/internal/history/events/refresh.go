package events

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"axiomdb/dbctl/internal/cluster"
)

const refreshTimeout = 10 * time.Second

// catalogFiles are those of the system catalogs whose changes mean something here.
type catalogFiles struct {
	Types file `json:"types"`
	// FormerTypes is the file from before a VACUUM FULL, which the WAL may not have come to yet.
	FormerTypes file `json:"former_types"`
	Schemas     file `json:"schemas"`
	Partitioned file `json:"partitioned"`
}

// snapshot says which transactions a query has seen.
type snapshot struct {
	taken   bool
	next    xid
	running []xid
}

func (s snapshot) sees(x xid) bool {
	return s.taken && precedes(x, s.next) && !slices.Contains(s.running, x)
}

// precedes allows for wraparound.
func precedes(a, b xid) bool { return int32(a-b) < 0 }

// Neither query locks a user's table.
const (
	snapshotQuery = `
		SELECT pg_snapshot_xmax(s)::xid, ARRAY(SELECT pg_snapshot_xip(s)::xid), pg_current_wal_insert_lsn()::text,
		       pg_relation_filenode('pg_type'), pg_relation_filenode('pg_namespace'), pg_relation_filenode('pg_partitioned_table')
		FROM pg_current_snapshot() s`

	// The count of live rows begins at 0 after a recovery, and holds again after the next ANALYZE.
	relationsQuery = `
		SELECT c.oid, f.file, k.kind, CASE WHEN k.kind = 'table' THEN format('%I.%I', n.nspname, c.relname) ELSE '' END,
		       coalesce(i.inhparent, 0), c.relpersistence = 'u', c.reltuples,
		       CASE WHEN c.relkind <> 'r' THEN 0
		            WHEN coalesce(pg_stat_get_last_analyze_time(c.oid), pg_stat_get_last_autoanalyze_time(c.oid)) IS NULL
		            THEN greatest(pg_stat_get_live_tuples(c.oid), c.reltuples::bigint)
		            ELSE pg_stat_get_live_tuples(c.oid) END
		FROM pg_class c
		JOIN pg_namespace n ON n.oid = c.relnamespace
		LEFT JOIN pg_inherits i ON i.inhrelid = c.oid AND c.relispartition AND c.relkind IN ('r', 'p'),
		LATERAL (SELECT coalesce(nullif(c.relfilenode, 0), pg_relation_filenode(c.oid), 0) AS file) f,
		LATERAL (SELECT CASE WHEN c.relkind = 't' THEN 'toast' WHEN n.nspname = 'pg_toast' THEN 'toast index' WHEN c.relkind IN ('i', 'S') THEN 'index'
		                     WHEN c.relkind = 'm' OR c.oid < $1 THEN 'derived' ELSE 'table' END AS kind) k
		WHERE c.relkind IN ('r', 'p', 'm', 't', 'i', 'S') AND c.relpersistence <> 't' AND NOT c.relisshared AND (c.oid >= $1 OR f.file >= $1)`
)

type relationRow struct {
	OID      oid
	File     file
	Kind     relationKind
	Name     string
	Parent   oid
	Unlogged bool
	Analyzed float32
	Estimate int64
}

// noteChange learns what a committed transaction has done to names and files.
func (p *pass) noteChange(ctx context.Context, x xid) {
	p.changed = true
	p.refresh(ctx)
	if !p.snapshot.sees(x) {
		p.Stale = true
		if p.snapshot.taken {
			p.unseen = append(p.unseen, x)
		}
	}
}

// refresh asks the server once in a pass. Reading goes on without an answer, and new tables then have no names.
func (p *pass) refresh(ctx context.Context) {
	if p.asked || p.admin == nil {
		return
	}
	p.asked = true
	if err := p.readRelations(ctx); err != nil {
		p.Stale = true
		p.fail(fmt.Errorf("read the names of tables: %w", err))
	}
}

func (p *pass) readRelations(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, refreshTimeout)
	defer cancel()
	at, err := p.admin.Locate(ctx, cluster.Database{BranchID: p.config.BranchID})
	if err != nil {
		return err
	}
	conn, err := p.admin.WithoutTriggers(at.Name).Enter(ctx, at)
	if err != nil {
		return err
	}
	defer cluster.Disconnect(ctx, conn)
	if _, err := conn.Exec(ctx, "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"); err != nil {
		return err
	}
	var (
		seen     = snapshot{taken: true}
		absent   absence
		catalogs catalogFiles
	)
	err = conn.QueryRow(ctx, snapshotQuery).Scan(&seen.next, &seen.running, &absent.at, &catalogs.Types, &catalogs.Schemas, &catalogs.Partitioned)
	if err != nil {
		return err
	}
	result, _ := conn.Query(ctx, relationsQuery, oid(firstUserOID))
	rows, err := pgx.CollectRows(result, pgx.RowToStructByPos[relationRow])
	if err != nil {
		return err
	}
	if _, err := conn.Exec(ctx, "COMMIT"); err != nil { // Leaving would count as a rollback in the branch's statistics.
		return err
	}
	if at.OID != p.Database {
		clear(p.Relations)
		clear(p.Files)
	}
	if catalogs.FormerTypes = p.Catalogs.FormerTypes; catalogs.Types != p.Catalogs.Types {
		catalogs.FormerTypes = p.Catalogs.Types
	}
	p.Database, p.Catalogs, p.snapshot, p.absent = at.OID, catalogs, seen, absent
	p.unseen = slices.DeleteFunc(p.unseen, seen.sees)
	p.Stale = len(p.unseen) > 0
	p.merge(rows)
	return nil
}

// merge only adds, since the WAL that is still to be read can name what the server has dropped.
func (s *state) merge(rows []relationRow) {
	relations, files := map[oid]bool{}, map[file]bool{}
	for _, row := range rows {
		relations[row.OID], files[row.File] = true, true
		r := s.Relations[row.OID]
		if r == nil {
			r = &relation{}
			s.Relations[row.OID] = r
		}
		r.Kind, r.Name, r.Parent, r.Unlogged = row.Kind, row.Name, row.Parent, row.Unlogged
		r.Exact = r.Exact && !r.Unlogged
		if row.File != 0 {
			s.Files[row.File] = row.OID
		}
		if r.Kind == table && !r.Exact && (r.Analyzed == nil || *r.Analyzed != row.Analyzed) {
			// A truncation or rewrite resets reltuples to -1, and the server's count of rows may lag behind it.
			if r.Analyzed == nil || row.Analyzed >= 0 {
				s.estimates[row.OID] = row.Estimate
			}
			r.Analyzed = new(row.Analyzed)
		}
	}
	for id := range s.Relations {
		if !relations[id] {
			s.absent.relations = append(s.absent.relations, id)
		}
	}
	for f := range s.Files {
		if !files[f] {
			s.absent.files = append(s.absent.files, f)
		}
	}
	s.changed, s.partitions = true, nil
}
