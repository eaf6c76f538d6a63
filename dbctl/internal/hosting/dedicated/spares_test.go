package dedicated_test

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"testing"

	ct "axiomdb/dbctl/internal/cluster/clustertest"
	"axiomdb/dbctl/internal/hosting"
	"axiomdb/internal/catalog/db"
)

// holds reports whether any file of a branch's server has the text, once its buffers are written.
func (p *project) holds(b hosting.Branch, text string) (found bool) {
	ct.Exec(p.t, p.admin(b), "CHECKPOINT")
	ct.Must(p.t, filepath.WalkDir(filepath.Join(p.host.Dir(), "servers", b.ServerID), func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			content, _ := os.ReadFile(path) // The server may have removed it.
			found = found || bytes.Contains(content, []byte(text))
		}
		return err
	}))
	return found
}

func TestSchemaBranchesCloneASpareAndHoldNoOtherRows(t *testing.T) {
	config := newConfig(t, t.TempDir())
	p := newProject(t, config)
	building, stop := context.WithCancel(t.Context())
	var builder sync.WaitGroup
	builder.Go(func() { p.host.BuildSpares(building) })
	defer builder.Wait()
	defer stop()
	awaitSpare := func() { await(t, "a spare", func() bool { return len(p.host.Supervisor().Spares()) == 1 }) }
	wantFolders := func(want int) {
		t.Helper()
		if folders, err := os.ReadDir(filepath.Join(p.host.Dir(), "spares")); err != nil || len(folders) != want {
			t.Errorf("the folder of spares has %v, %v", folders, err)
		}
	}

	owner := p.owner(p.main)
	ct.Exec(t, owner, `
		DO $$ BEGIN FOR i IN 1..10 LOOP EXECUTE format('CREATE TABLE t%s (note text PRIMARY KEY)', i); END LOOP; END $$;
		INSERT INTO t1 VALUES ('listed-marker'); INSERT INTO t2 VALUES ('secret-marker'); ANALYZE; ALTER ROLE CURRENT_USER SET work_mem = '5MB'`)
	from := p.copyOf(p.main, db.SchemaCopy)
	from.CopyTables = []string{"public.t1"}
	create := func(slug string, fromSpare, listed bool) hosting.Branch {
		t.Helper()
		b, filled := p.create(slug, from)
		if wantWarnings(t, filled); (filled.Method != db.ByStream) != fromSpare || filled.Method == db.ByTemplate {
			t.Errorf("%s was made by %s", slug, filled.Method)
		}
		if p.holds(b, "secret-marker") || p.holds(b, "listed-marker") != listed {
			t.Errorf("the files of %s hold the wrong rows", slug)
		}
		ct.Want(t, p.owner(b), "5MB", "SHOW work_mem")
		return b
	}
	create("first", false, true)
	awaitSpare()
	for _, slug := range []string{"second", "third"} {
		ct.Want(t, p.owner(create(slug, true, true)), "listed-marker", "DELETE FROM t1 RETURNING note")
	}

	// The spare has rows that this copy does not take.
	from.CopyTables = nil
	create("stale", false, false)
	awaitSpare()

	allow := func(spares int) {
		_, err := config.DB.Pool.Exec(t.Context(), `
			INSERT INTO policy_values (name, value) VALUES ('max_spares', to_jsonb($1::int))
			ON CONFLICT (project_id, name) DO UPDATE SET value = excluded.value`, spares)
		ct.Must(t, errors.Join(err, p.host.PruneSpares(t.Context())))
	}
	allow(0)
	wantFolders(0)
	allow(1)
	create("pruned", false, false)
	awaitSpare()
	stop()
	builder.Wait()
	wantFolders(1)

	ct.Must(t, p.host.Close(t.Context()))
	ct.Must(t, os.MkdirAll(filepath.Join(p.host.Dir(), "spares", "unfinished", "data"), 0o700))
	p.host = open(t, config)
	ct.Must(t, p.host.PruneSpares(t.Context()))
	wantFolders(1)
	ct.Must(t, hostingOf(t, p.host).Drop(t.Context(), p.main))
	wantFolders(0)
}
