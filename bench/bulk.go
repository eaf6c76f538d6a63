package main

import (
	"bytes"
	"context"
	"fmt"
	"io"

	"github.com/jackc/pgx/v5/pgconn"

	"axiomdb/bench/internal/results"
)

const (
	bulkRows    = 20000
	bulkClients = 4
)

func (s *suite) bulkCells() []cell {
	targets := []results.Target{atMost(results.CPU, 0.6), noSlower()}
	query := fmt.Sprint("SELECT * FROM pgbench_accounts LIMIT ", bulkRows)
	copying := func(do request) comparison {
		return comparison{suite: s, pool: sharedPool(), load: func(_ *stage, p path) load { return freshClients(bulkClients, do, s.window(), p.url()) }}
	}
	size := fmt.Sprintf("%d rows of about 100 bytes, %d clients", bulkRows, bulkClients)
	return []cell{
		{name: "bulk/rows", work: "pgbench, results of " + size, targets: targets,
			measure: s.withPgbench(sharedPool(), pgbench{clients: bulkClients, protocol: "simple", script: query}).measure},
		{name: "bulk/copy-in", work: "pgx, COPY FROM STDIN of " + size + "; the server parses the rows and stores none", targets: targets,
			measure: copying(copyIn()).measure},
		{name: "bulk/copy-out", work: "pgx, COPY TO STDOUT of " + size, targets: targets,
			measure: copying(copyOut(query)).measure},
	}
}

// copyIn stores no row, so that neither the disk nor a growing table sets the pace.
func copyIn() request {
	var rows []byte
	for aid := range bulkRows {
		rows = fmt.Appendf(rows, "%d\t1\t0\t%84s\n", aid, "")
	}
	return func(conn *pgconn.PgConn) error {
		_, err := conn.CopyFrom(context.Background(), bytes.NewReader(rows), "COPY pgbench_accounts FROM STDIN WHERE aid < 0")
		return err
	}
}

func copyOut(query string) request {
	return func(conn *pgconn.PgConn) error {
		tag, err := conn.CopyTo(context.Background(), io.Discard, "COPY ("+query+") TO STDOUT")
		if err == nil && tag.RowsAffected() != bulkRows {
			err = fmt.Errorf("COPY gave %d rows, not %d", tag.RowsAffected(), bulkRows)
		}
		return err
	}
}
