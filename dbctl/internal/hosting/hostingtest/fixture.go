package hostingtest

import (
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"axiomdb/dbctl/internal/cluster"
	ct "axiomdb/dbctl/internal/cluster/clustertest"
	"axiomdb/dbctl/internal/hosting"
	"axiomdb/dbctl/internal/pgcopy"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/servers"
	"axiomdb/internal/names"
	"axiomdb/internal/secrets"
)

// fixture is a project whose main has the tables a and b, each with the note "old".
type fixture struct {
	ofMain, ofOthers hosting.Hosting
	ctx              context.Context
	t                *testing.T
	newServer        func(*testing.T) string

	names    names.Project
	project  cluster.Project
	main     hosting.Branch
	branches []hosting.Branch
}

func newFixture(ctx context.Context, t *testing.T, ofMain, ofOthers hosting.Hosting, newServer func(*testing.T) string) *fixture {
	key, err := secrets.ParseMasterKey(secrets.GenerateMasterKey())
	ct.Must(t, err)
	row := db.Project{ID: names.ProjectID.New(), AppKey: "app_" + strings.ToLower(rand.Text()[:10]), Env: "dev"}
	return &fixture{ofMain: ofMain, ofOthers: ofOthers, ctx: ctx, t: t, newServer: newServer, names: names.Project{AppKey: row.AppKey, Env: row.Env}, project: hosting.RolesOf(key, row)}
}

func (f *fixture) of(b hosting.Branch) hosting.Hosting {
	if b.ServerID == f.branches[0].ServerID {
		return f.ofMain
	}
	return f.ofOthers
}

func (f *fixture) dropAll() {
	for _, b := range f.branches {
		ct.Must(f.t, f.of(b).Drop(f.ctx, b))
	}
	for _, b := range f.branches {
		ct.Must(f.t, f.of(b).DropProject(f.ctx, b.ServerID, f.project))
	}
}

// branch names one, and creates nothing.
func (f *fixture) branch(slug string) hosting.Branch {
	b := hosting.BranchOf(f.project, db.Branch{ID: names.BranchID.New(), DatabaseName: f.names.Database(slug), ServerID: f.newServer(f.t)})
	f.branches = append(f.branches, b)
	return b
}

func (f *fixture) create(slug string, from hosting.Content) hosting.Branch {
	f.t.Helper()
	b := f.branch(slug)
	_, err := f.of(b).Create(f.ctx, b, from)
	ct.Must(f.t, err)
	return b
}

func (f *fixture) copyOf(source hosting.Branch, kind db.Copy) hosting.Content {
	return hosting.Content{Source: source, SourceHosting: f.of(source), Copy: kind}
}

func (f *fixture) archiveOf(source hosting.Branch) hosting.Content {
	f.t.Helper()
	archive, err := os.Create(filepath.Join(f.t.TempDir(), "archive"))
	ct.Must(f.t, err)
	f.t.Cleanup(func() { _ = archive.Close() })
	dumped, err := pgcopy.Dump(f.ctx, f.open(source), pgcopy.DumpRequest{Project: f.project, Source: source.Source()},
		func(write func(context.Context, io.Writer) error) error { return write(f.ctx, archive) })
	ct.Must(f.t, err)
	return hosting.Content{Archive: archive, Manifest: dumped.Manifest}
}

// interrupt cuts an operation short later and later, and calls check each time, until it gets through. Then it repeats it.
func (f *fixture) interrupt(operation func(context.Context) error, check func()) {
	f.t.Helper()
	for after := time.Millisecond; ; after += after / 2 {
		ctx, cancel := context.WithTimeout(f.ctx, after)
		err := operation(ctx)
		deadline, _ := ctx.Deadline()
		cancel()
		if err == nil {
			break
		}
		if time.Now().Before(deadline) {
			f.t.Fatalf("it failed without an interruption: %v", err)
		}
		check()
	}
	ct.Must(f.t, operation(f.ctx))
}

func (f *fixture) open(b hosting.Branch) *cluster.Cluster {
	f.t.Helper()
	server, err := f.of(b).Open(f.ctx, b, servers.MayWake)
	ct.Must(f.t, err)
	return server
}

func (f *fixture) exec(b hosting.Branch, sql string) {
	f.t.Helper()
	ct.Must(f.t, f.open(b).Owner(f.project, b.Name).With(map[string]string{"search_path": "public"}).Exec(f.ctx, sql))
}

func (f *fixture) write(b hosting.Branch, note string) {
	f.t.Helper()
	f.exec(b, fmt.Sprintf("UPDATE a SET note = '%[1]s'; UPDATE b SET note = '%[1]s'", note))
}

func (f *fixture) wantNotes(b hosting.Branch, want string) {
	f.t.Helper()
	conn, err := f.open(b).Owner(f.project, b.Name).Connect(f.ctx)
	ct.Must(f.t, err)
	defer cluster.Disconnect(f.ctx, conn)
	ct.Want(f.t, conn, want, "SELECT concat_ws(' ', (TABLE public.a), (TABLE public.b))")
}

// survey returns nil if the branch's server has nothing of the project.
func (f *fixture) survey(b hosting.Branch) *cluster.Survey {
	f.t.Helper()
	found, err := f.of(b).Survey(f.ctx, b.ServerID, []cluster.Project{f.project}, map[string][]string{f.project.ID: {b.BranchID}})
	ct.Must(f.t, err)
	return found[f.project.ID]
}

// nameOf returns "" for a branch without a database.
func (f *fixture) nameOf(b hosting.Branch) string {
	f.t.Helper()
	if found := f.survey(b); found != nil {
		return found.Branches[b.BranchID].Name
	}
	return ""
}
