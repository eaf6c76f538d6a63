package events

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"axiomdb/dbctl/internal/cluster/clustertest"
	"axiomdb/internal/pg/wal"
)

func TestFollower(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	wantError := func(t *testing.T, text string) {
		t.Helper()
		if _, err := f.follower.Pass(t.Context(), f.admin, f.flushed(t)); err == nil || !strings.Contains(err.Error(), text) {
			t.Errorf("got %v, want an error about %s", err, text)
		}
	}
	const nextFile = "SELECT pg_logical_emit_message(true, '', ''), pg_switch_wal()"

	t.Run("an event has the time and position of its commit, wherever passes end", func(t *testing.T) {
		f.reset(t, filled("a", 100))
		from := f.flushed(t)
		f.exec(t, "DELETE FROM a")
		to := f.flushed(t)
		for upTo := from + 1; upTo < to; upTo += 701 {
			f.passTo(t, f.admin, upTo)
		}
		f.passTo(t, f.admin, to-8)
		f.want(t)
		f.passTo(t, f.admin, to)
		f.restart()
		f.passTo(t, f.admin, to)
		var want, got wal.Commit
		clustertest.Must(t, f.config.WAL.Commits(t.Context(), f.config.Tools, from, to, func(c wal.Commit) bool { want = c; return true }))
		var lsn int64
		clustertest.Must(t, f.config.DB.Pool.QueryRow(t.Context(), "SELECT at, lsn FROM history_events").Scan(&got.At, &lsn))
		if !got.At.Equal(want.At) || wal.LSN(lsn) != want.LSN {
			t.Errorf("got %v at %s, want %v", got.At, wal.LSN(lsn), want)
		}
		f.want(t, "delete public.a 100")
	})

	t.Run("other databases have no events", func(t *testing.T) {
		f.reset(t, "")
		scratch := f.connect(t, "postgres")
		for _, sql := range []string{filled("a", 1000), "DELETE FROM a", "TRUNCATE a", "DROP TABLE a"} {
			clustertest.Exec(t, scratch, sql)
		}
		f.pass(t)
		f.want(t)
	})

	t.Run("a table's lock does not hold up a pass, and no session stays", func(t *testing.T) {
		f.reset(t, filled("a", 100))
		holder := f.connect(t, "shop")
		clustertest.Exec(t, holder, "BEGIN; LOCK a")
		f.exec(t, filled("b", 20), "DELETE FROM b")
		f.pass(t)
		f.want(t, "delete public.b 20")
		clustertest.Await(t, f.conn, "SELECT count(*) = 0 FROM pg_stat_activity WHERE datname = 'shop' AND application_name = 'axiomdb'")
	})

	t.Run("an insert that lost its race is no delete", func(t *testing.T) {
		// The first index is filled after the row is written, and waits there until another session has inserted the same keys.
		f.reset(t, `CREATE TABLE a (id int);
			CREATE FUNCTION wait(id int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS $$ BEGIN
				IF current_setting('application_name') = 'loser' THEN PERFORM pg_advisory_xact_lock(id); END IF; RETURN id; END $$;
			CREATE INDEX ON a (wait(id)); CREATE UNIQUE INDEX ON a (id); INSERT INTO a SELECT generate_series(101, 104)`)
		f.exec(t, "SELECT pg_advisory_lock(generate_series(1, 12))")
		loser, done := f.connect(t, "shop"), make(chan error, 1)
		go func() {
			_, err := loser.Exec(t.Context(), "SET application_name = loser; INSERT INTO a SELECT generate_series(1, 12) ON CONFLICT (id) DO NOTHING")
			done <- err
		}()
		for id := 1; id <= 12; id++ {
			clustertest.Await(t, f.conn, "SELECT count(*) = 1 FROM pg_locks WHERE NOT granted AND objid = $1", id)
			f.exec(t, fmt.Sprintf("INSERT INTO a VALUES (%d)", id), fmt.Sprintf("SELECT pg_advisory_unlock(%d)", id))
		}
		clustertest.Must(t, <-done)
		f.exec(t, "DROP TABLE a")
		f.pass(t)
		f.want(t, "drop public.a 16")
	})

	t.Run("a savepoint for each row takes bounded memory", func(t *testing.T) {
		const rows = maxOpen + 2000
		f.reset(t, filled("a", rows))
		f.exec(t, fmt.Sprintf(`BEGIN; DO $$ BEGIN FOR i IN 1..%d LOOP
			BEGIN DELETE FROM a WHERE id = i; EXCEPTION WHEN OTHERS THEN END; END LOOP; END $$`, rows))
		f.pass(t)
		if open := len(f.follower.state.Open); open > maxOpen+100 {
			t.Errorf("%d are counted apart", open)
		}
		f.exec(t, "COMMIT")
		f.pass(t)
		f.want(t, fmt.Sprint("delete public.a ", rows))
	})

	t.Run("records of no interest are not read again", func(t *testing.T) {
		f.reset(t, "")
		f.exec(t, "BEGIN; SELECT pg_logical_emit_message(false, '', repeat('x', 8000)) FROM generate_series(1, 100)")
		upTo := f.flushed(t) - 20_000
		f.passTo(t, f.admin, upTo)
		if left := upTo - f.follower.state.Next; left > 20_000 {
			t.Errorf("%d bytes will be read again", left)
		}
	})

	t.Run("events wait for the catalog", func(t *testing.T) {
		f.reset(t, filled("a", 100))
		f.inCatalog(t, "ALTER TABLE history_events RENAME TO away")
		f.exec(t, "DROP TABLE a")
		wantError(t, "history_events")
		f.restart()
		f.inCatalog(t, "ALTER TABLE away RENAME TO history_events")
		f.pass(t)
		f.want(t, "drop public.a 100")
	})

	t.Run("a branch that the catalog has lost gets none", func(t *testing.T) {
		f.reset(t, filled("a", 100))
		f.inCatalog(t, "UPDATE branches SET id = 'br_b'")
		f.exec(t, "DROP TABLE a")
		f.pass(t)
		f.want(t)
		f.inCatalog(t, "UPDATE branches SET id = 'br_a'")
	})

	t.Run("a transaction lists its largest events", func(t *testing.T) {
		f.reset(t, fmt.Sprintf("DO $$ BEGIN FOR i IN 0..%d LOOP EXECUTE format('CREATE TABLE t%%s AS SELECT generate_series(1, %%s)', i, i); END LOOP; END $$", maxPerTransaction))
		f.exec(t, "DROP SCHEMA public CASCADE")
		f.pass(t)
		if got := f.take(t); len(got) != maxPerTransaction || got[0] != "drop public.t1 1" {
			t.Errorf("got %d: %q", len(got), got)
		}
	})

	t.Run("old and surplus events go", func(t *testing.T) {
		f.reset(t, "")
		add := func(table string, count int, age string) {
			f.inCatalog(t, fmt.Sprintf(`INSERT INTO history_events SELECT gen_random_uuid(), 'br_a', now() - interval '%s' - i * interval '1s', -i, 'drop', %s, i
				FROM generate_series(1, %d) i`, age, table, count))
			f.restart()
			f.pass(t)
		}
		add("'old'", 1, "169 hours")
		add("'kept'", 1, "167 hours")
		f.want(t, "drop kept 1")
		add("'busy'", maxPerTable+1, "0")
		if got := f.take(t); len(got) != maxPerTable || got[len(got)-1] != "drop busy 1" {
			t.Errorf("%d of one table are kept", len(got))
		}
		add("i", maxPerBranch+1, "0")
		if got := f.take(t); len(got) != maxPerBranch || got[len(got)-1] != "drop 1 1" {
			t.Errorf("%d are kept", len(got))
		}
	})

	t.Run("tables that are older than the Follower", func(t *testing.T) {
		f.reset(t, filled("a", 100)+filled("b", 100))
		f.exec(t, "SELECT pg_stat_force_next_flush()", "ANALYZE a, b")
		clustertest.Must(t, os.WriteFile(f.config.File, []byte("{"), 0o600))
		f.config.From = f.flushed(t)
		f.restart()
		wantError(t, "is damaged")
		f.pass(t)
		f.exec(t, "DELETE FROM a WHERE id <= 40", "DELETE FROM a WHERE id <= 70", "TRUNCATE b")
		f.pass(t)
		f.want(t, "delete public.a 30", "truncate public.b 100")
	})

	for name, harm := range map[string]func(string) error{
		"missing": os.Remove,
		"damaged": func(path string) error {
			content, err := os.ReadFile(path)
			clear(content[100:])
			if err != nil {
				return err
			}
			return os.WriteFile(path, content, 0o600)
		},
	} {
		t.Run("reading goes on after a file that is "+name, func(t *testing.T) {
			f.reset(t, filled("a", 100)+filled("b", 20))
			f.exec(t, nextFile, "TRUNCATE a;"+fill("a", 50))
			lost := f.flushed(t).Segment()
			f.exec(t, nextFile, "DELETE FROM a", "DROP TABLE b")
			clustertest.Must(t, harm(f.config.WAL.File(lost)))
			if name == "damaged" {
				wantError(t, "breaks off")
			}
			f.pass(t)
			f.want(t, "delete public.a 50", "drop public.b 20")
		})
	}

	t.Run("the last pass follows the server's stop", func(t *testing.T) {
		f.reset(t, filled("a", 100))
		f.exec(t, nextFile, "DROP TABLE a")
		last := f.flushed(t).Segment()
		clustertest.Must(t, f.server.Stop(t.Context()))
		for range 2 {
			f.passTo(t, nil, (last + 1).Start())
		}
		f.want(t, "drop public.a 100")
		if f.needed.Segment() != last {
			t.Errorf("still needs the WAL from %s", f.needed)
		}
	})
}

func TestAnOrdinaryTransactionAllocatesNothing(t *testing.T) {
	p := &pass{state: &state{Database: 5, Relations: map[oid]*relation{16384: {Kind: table}}, Files: map[file]oid{16384: 16384}, Open: map[xid]*transaction{}}}
	const head = " len (rec/tot):     54/    54, tx:        732, lsn: 0/0092D4E0, prev 0/0092D348, desc: "
	lines := [][]byte{
		[]byte("rmgr: Heap       " + head + "HOT_UPDATE off 2 xmax 732 flags 0x20 ; new off 4 xmax 0, blkref #0: rel 1663/5/16384 blk 0"),
		[]byte("rmgr: Heap       " + head + "INSERT off 5 flags 0x00, blkref #0: rel 1663/5/16384 blk 0"),
		[]byte("rmgr: Transaction" + head + "COMMIT 2027-01-02 06:57:43.895541 UTC; subxacts: 733"),
	}
	ctx := t.Context()
	allocations := testing.AllocsPerRun(9, func() {
		for _, line := range lines {
			record, _ := wal.ParseRecord(line)
			p.apply(ctx, record)
		}
	})
	if rows := p.Relations[16384].Rows; allocations != 0 || rows != 10 {
		t.Errorf("%v allocations, and %d rows", allocations, rows)
	}
}
