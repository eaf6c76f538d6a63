package dedicated_test

import (
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"axiomdb/dbctl/internal/cluster"
	ct "axiomdb/dbctl/internal/cluster/clustertest"
	"axiomdb/dbctl/internal/hosting"
	"axiomdb/dbctl/internal/hosting/dedicated"
	"axiomdb/dbctl/internal/pgcopy"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/servers"
	"axiomdb/internal/names"
)

// project has an empty main on a host.
type project struct {
	hosting.Hosting
	t     *testing.T
	host  *dedicated.Host
	names names.Project
	roles cluster.Project
	main  hosting.Branch
}

func newProject(t *testing.T, config dedicated.Config) *project {
	row := db.Project{ID: names.ProjectID.New(), AppKey: "app_" + strings.ToLower(rand.Text()[:10]), Env: "dev"}
	p := &project{t: t, host: open(t, config), names: names.Project{AppKey: row.AppKey, Env: row.Env}, roles: hosting.RolesOf(config.Key, row)}
	p.Hosting = hostingOf(t, p.host)
	p.main, _ = p.create(names.MainSlug, hosting.Content{})
	return p
}

func hostingOf(t *testing.T, host hosting.Host) (found hosting.Hosting) {
	ct.Must(t, host.Use(t.Context(), func(_ context.Context, h hosting.Hosting) error {
		found = h
		return nil
	}))
	return found
}

// do holds the servers that work opens no longer than a job does.
func (p *project) do(work func(context.Context) error) {
	p.t.Helper()
	ctx, cancel := context.WithCancel(p.t.Context())
	defer cancel()
	ct.Must(p.t, work(ctx))
}

func (p *project) branch(slug string) hosting.Branch {
	return hosting.BranchOf(p.roles, db.Branch{ID: names.BranchID.New(), DatabaseName: p.names.Database(slug), ServerID: names.ServerID.New()})
}

func (p *project) create(slug string, from hosting.Content) (b hosting.Branch, filled hosting.Filled) {
	p.t.Helper()
	b = p.branch(slug)
	p.do(func(ctx context.Context) (err error) {
		filled, err = p.Create(ctx, b, from)
		return err
	})
	return b, filled
}

func (p *project) copyOf(source hosting.Branch, kind db.Copy) hosting.Content {
	return hosting.Content{Source: source, SourceHosting: p.Hosting, Copy: kind}
}

func (p *project) archiveOf(source hosting.Branch) hosting.Content {
	p.t.Helper()
	archive, err := os.Create(filepath.Join(p.t.TempDir(), "archive"))
	ct.Must(p.t, err)
	p.t.Cleanup(func() { _ = archive.Close() })
	dumped, err := pgcopy.Dump(p.t.Context(), p.server(source), pgcopy.DumpRequest{Project: p.roles, Source: source.Source()},
		func(write func(context.Context, io.Writer) error) error { return write(p.t.Context(), archive) })
	ct.Must(p.t, err)
	return hosting.Content{Archive: archive, Manifest: dumped.Manifest}
}

func (p *project) server(b hosting.Branch) (admin *cluster.Cluster) {
	p.t.Helper()
	p.do(func(ctx context.Context) (err error) {
		admin, err = p.Open(ctx, b, servers.MayWake)
		return err
	})
	return admin
}

// conninfo logs a role in as a client does, with none of the platform's settings.
func (p *project) conninfo(b hosting.Branch, role cluster.Role) string {
	p.t.Helper()
	instance, release, err := p.host.Supervisor().Hold(p.t.Context(), b.ServerID, servers.MayWake)
	ct.Must(p.t, err)
	defer release()
	return fmt.Sprintf("host=%s port=5432 user=%s password=%s dbname=%s", filepath.Dir(instance.Socket()), role.Name, role.Password, b.Name)
}

func (p *project) connect(b hosting.Branch, role cluster.Role) *pgx.Conn {
	p.t.Helper()
	conn, err := pgx.Connect(p.t.Context(), p.conninfo(b, role))
	ct.Must(p.t, err)
	p.t.Cleanup(func() { cluster.Disconnect(p.t.Context(), conn) })
	return conn
}

func (p *project) owner(b hosting.Branch) *pgx.Conn { return p.connect(b, p.roles.Owner) }
func (p *project) admin(b hosting.Branch) *pgx.Conn { return p.connect(b, p.superuser()) }

func (p *project) superuser() cluster.Role {
	return cluster.Role{Name: "postgres", Password: p.host.Servers.Password}
}

// wantWarnings takes a part of each.
func wantWarnings(t *testing.T, filled hosting.Filled, parts ...string) {
	t.Helper()
	lacks := func(part string) bool { return !strings.Contains(strings.Join(filled.Warnings, "\n"), part) }
	if len(filled.Warnings) != len(parts) || slices.ContainsFunc(parts, lacks) {
		t.Errorf("the warnings are\n%s\nand should be about %q", strings.Join(filled.Warnings, "\n"), parts)
	}
}

func await(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited a minute for %s", what)
		}
	}
}
