// Package pgtest gives a package's tests one real PostgreSQL cluster.
//
// The cluster is the embedded one, without fsync. AXIOMDB_PG_BIN picks the build of PostgreSQL.
package pgtest

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"axiomdb/internal/embedded"
	"axiomdb/internal/pg/pgtools"
	"axiomdb/internal/pg/postmaster"
)

const timeout = 2 * time.Minute

// settings spare work that no test looks at. Autovacuum would visit each of hundreds of databases every minute.
var settings = []string{"shared_buffers=64MB", "autovacuum=off", "max_wal_size=256MB", "wal_init_zero=off"}

// cluster is set once, before any test runs.
var cluster *embedded.Cluster

// Main starts the cluster, runs the tests, stops the cluster and exits. Call it from TestMain.
func Main(m *testing.M) { mainOn(m, os.Getenv("AXIOMDB_PG_BIN")) }

func mainOn(m *testing.M, toolsDir string) {
	code, err := run(m, toolsDir)
	if err != nil {
		fmt.Fprintln(os.Stderr, "pgtest:", err)
		code = 1
	}
	os.Exit(code)
}

func run(m *testing.M, toolsDir string) (code int, err error) {
	KeepFilesInMemory()
	dir, err := os.MkdirTemp("", "axiomdb-pgtest-")
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	cluster, err = start(ctx, dir, toolsDir)
	if err != nil {
		return 0, err
	}
	code = m.Run()
	cancel() // The data is not worth a checkpoint.
	return code, cluster.Stop(ctx)
}

func start(ctx context.Context, dir, toolsDir string, further ...string) (*embedded.Cluster, error) {
	var options []postmaster.Option
	for _, setting := range slices.Concat(settings, further) {
		option, err := postmaster.ParseOption(setting)
		if err != nil {
			return nil, err
		}
		options = append(options, option)
	}
	return embedded.Start(ctx, embedded.Config{
		Dir:        dir,
		ToolsDir:   toolsDir,
		Password:   rand.Text(),
		Options:    options,
		Disposable: true,
		Logger:     slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelError})),
	})
}

// StartAnother returns a further cluster, which lasts until the test ends. Each setting is NAME=VALUE.
func StartAnother(t testing.TB, settings ...string) *embedded.Cluster {
	t.Helper()
	another, err := start(t.Context(), t.TempDir(), os.Getenv("AXIOMDB_PG_BIN"), settings...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		// The context has ended, which spares the checkpoint. The test may have stopped it already.
		if err := another.Stop(t.Context()); err != nil && !errors.Is(err, os.ErrClosed) {
			t.Error(err)
		}
	})
	return another
}

// URL returns the superuser's URL for a database, password included. The socket's folder is in ?host=.
func URL(database string) string { return running().URL(database) }

// Tools returns the programs that the cluster runs on.
func Tools() pgtools.Tools { return running().Tools() }

// NewDatabase returns the URL of a fresh empty database, which is dropped when the test ends.
func NewDatabase(t testing.TB) string {
	t.Helper()
	return CopyDatabase(t, "template0")
}

// CopyDatabase is NewDatabase with the content of a template, in which there must be no session.
func CopyDatabase(t testing.TB, template string) string {
	t.Helper()
	name := "test_" + strings.ToLower(rand.Text())
	if err := Exec("CREATE DATABASE " + name + " TEMPLATE " + template); err != nil {
		t.Fatalf("create a database: %v", err)
	}
	t.Cleanup(func() {
		if err := Exec("DROP DATABASE IF EXISTS " + name + " WITH (FORCE)"); err != nil {
			t.Errorf("drop database %s: %v", name, err)
		}
	})
	return URL(name)
}

// Exec runs a statement in the database postgres, as the superuser.
func Exec(statement string) error {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	conn, err := pgx.Connect(ctx, URL("postgres"))
	if err != nil {
		return err
	}
	_, err = conn.Exec(ctx, statement)
	return errors.Join(err, conn.Close(ctx))
}

func running() *embedded.Cluster {
	if cluster == nil {
		panic("pgtest: the package's TestMain must call pgtest.Main")
	}
	return cluster
}
