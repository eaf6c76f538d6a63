package wal_test

import (
	"crypto/rand"
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"axiomdb/internal/pg/pgtools"
	"axiomdb/internal/pg/postmaster"
	"axiomdb/internal/pg/wal"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestPositionsAndNames(t *testing.T) {
	lsn, err := wal.ParseLSN("1A/FFC00028")
	must(t, err)
	const name = "000000030000001A000003FF"
	if lsn.String() != "1A/FFC00028" || lsn.Segment().Name(3) != name || lsn.Segment().Start() != lsn-0x28 {
		t.Errorf("%s is in %s", lsn, lsn.Segment().Name(3))
	}
	if s, timeline, ok := wal.ParseName(name); !ok || s != lsn.Segment() || timeline != 3 {
		t.Errorf("got %d on timeline %d", s, timeline)
	}
	if _, _, ok := wal.ParseName(name + ".partial"); ok {
		t.Error("took a partial file for a segment")
	}
	if _, err := wal.ParseLSN("1A"); err == nil {
		t.Error("took half of a position")
	}
}

func TestAServersWAL(t *testing.T) {
	server, err := postmaster.Start(t.Context(), postmaster.Config{
		Name: "the server", Dir: newFolder(t), Password: rand.Text(), Disposable: true, Logger: slog.New(slog.DiscardHandler),
		FindTools: pgtools.ServerIn(os.Getenv("AXIOMDB_PG_BIN")), InitArgs: []string{"--wal-segsize=4"},
		Options: []postmaster.Option{
			{Name: "shared_buffers", Value: "16MB"}, {Name: "track_commit_timestamp", Value: "on"}, {Name: "max_prepared_transactions", Value: "1"},
			{Name: "wal_level", Value: "replica"}, {Name: "synchronous_commit", Value: "on"}, {Name: "autovacuum", Value: "off"},
		},
	})
	must(t, err)
	defer func() { must(t, server.Stop(t.Context())) }()
	conn, err := pgx.Connect(t.Context(), server.URL("postgres"))
	must(t, err)
	defer conn.Close(t.Context())
	run := func(sql string) (flushed wal.LSN, committed time.Time) {
		_, err := conn.Exec(t.Context(), sql)
		must(t, err)
		must(t, conn.QueryRow(t.Context(), `SELECT pg_current_wal_flush_lsn()::text, timestamp FROM pg_last_committed_xact()`).Scan(&flushed, &committed))
		return flushed, committed
	}
	start, _ := run("CREATE TABLE t (id int)")
	middle, first := run("INSERT INTO t VALUES (1)")
	switched, _ := run("SELECT pg_switch_wal()")
	run("BEGIN; INSERT INTO t VALUES (2); ROLLBACK; BEGIN; INSERT INTO t VALUES (3); PREPARE TRANSACTION 'desc: COMMIT'")
	end, second := run("COMMIT PREPARED 'desc: COMMIT'")

	dir := wal.Dir{Path: t.TempDir(), Timeline: 1}
	content := make([]byte, wal.SegmentBytes)
	for s := start.Segment(); s <= end.Segment(); s++ {
		must(t, wal.DirIn(server.DataDir(), 1).Read(s, content))
		must(t, os.WriteFile(dir.File(s), content, 0o600))
	}
	// PostgreSQL keeps old files and empty ones under the names that come next.
	must(t, os.WriteFile(dir.File(end.Segment()+1), content, 0o600))
	for s := range wal.Segment(20) {
		must(t, os.WriteFile(dir.File(end.Segment()+2+s), make([]byte, 8192), 0o600))
	}
	if !dir.Has(end.Segment()) || dir.Has(end.Segment()+1) || dir.Has(end.Segment()+2) {
		t.Error("Has does not tell the files that have been begun")
	}

	for name, c := range map[string]struct {
		from, to wal.LSN
		want     []time.Time
		err      error
	}{
		"all":                  {start, end, []time.Time{first, second}, nil},
		"to a file's end":      {start, switched, []time.Time{first}, nil},
		"from a file's start":  {end.Segment().Start(), end, []time.Time{second}, nil},
		"from within a record": {middle - 9, end, []time.Time{second}, nil},
		"to within a record":   {start, end - 9, []time.Time{first}, nil},
		"no whole record":      {end - 16, end - 8, nil, nil},
		"past the last record": {start, (end.Segment() + 1).Start(), []time.Time{first, second}, wal.ErrBroken},
		"past the last file":   {start, end + wal.SegmentBytes, nil, fs.ErrNotExist},
	} {
		t.Run(name, func(t *testing.T) {
			var got []wal.Commit
			err := dir.Commits(t.Context(), server.Tools(), c.from, c.to, func(c wal.Commit) bool { got = append(got, c); return true })
			if !errors.Is(err, c.err) || len(got) != len(c.want) {
				t.Fatalf("got %v and %v, want %v and %v", got, err, c.want, c.err)
			}
			for i, commit := range got {
				if !commit.At.Equal(c.want[i]) || commit.LSN < c.from || commit.LSN >= c.to {
					t.Errorf("got %v, want %v", commit, c.want[i])
				}
			}
			if broken, ok := errors.AsType[*wal.BrokenError](err); ok && broken.After < got[1].LSN {
				t.Errorf("it breaks off after %s, before the last commit", broken.After)
			}
		})
	}
	calls := 0
	must(t, dir.Dump(t.Context(), server.Tools(), start, end, nil, func([]byte) bool { calls++; return false }))
	if calls != 1 {
		t.Errorf("%d calls, though the first asked to stop", calls)
	}

	must(t, dir.Read(start.Segment(), content))
	clear(content[start%wal.SegmentBytes:][:64])
	must(t, os.WriteFile(dir.File(start.Segment()), content, 0o600))
	if err := dir.Commits(t.Context(), server.Tools(), start, end, func(wal.Commit) bool { return true }); !errors.Is(err, wal.ErrBroken) {
		t.Errorf("a damaged first record gives %v", err)
	}
}

// newFolder can be entered by the account that PostgreSQL runs as under root.
func newFolder(t *testing.T) string {
	dir, err := os.MkdirTemp("", "axiomdb-wal-")
	must(t, err)
	t.Cleanup(func() { must(t, os.RemoveAll(dir)) })
	return dir
}
