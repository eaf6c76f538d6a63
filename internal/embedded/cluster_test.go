package embedded

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"axiomdb/internal/pg/postmaster"
)

func testConfig(t *testing.T, options ...string) Config {
	t.Helper()
	config := Config{
		Dir:        filepath.Join(t.TempDir(), "postgres"),
		ToolsDir:   os.Getenv("AXIOMDB_PG_BIN"),
		Password:   "superuser-secret",
		Disposable: true,
		Logger:     slog.New(slog.DiscardHandler),
	}
	for _, text := range append([]string{"shared_buffers=16MB"}, options...) {
		option, err := postmaster.ParseOption(text)
		must(t, err)
		config.Options = append(config.Options, option)
	}
	return config
}

func start(t *testing.T, config Config) (*Cluster, func()) {
	t.Helper()
	cluster, err := Start(t.Context(), config)
	must(t, err)
	stop := sync.OnceFunc(func() { must(t, cluster.Stop(context.Background())) })
	t.Cleanup(stop)
	return cluster, stop
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func query(t *testing.T, url, sql string) (string, error) {
	conn, err := pgconn.Connect(t.Context(), url)
	if err != nil {
		return "", err
	}
	defer conn.Close(t.Context())
	results, err := conn.Exec(t.Context(), sql).ReadAll()
	if err != nil || len(results[len(results)-1].Rows) == 0 {
		return "", err
	}
	return string(results[len(results)-1].Rows[0][0]), nil
}

func expect(t *testing.T, cluster *Cluster, sql, want string) {
	t.Helper()
	if got, err := query(t, cluster.URL("postgres"), sql); err != nil || got != want {
		t.Fatalf("%s gives %q, want %q: %v", sql, got, want, err)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("still waiting for %s", what)
		}
	}
}

func expectRefusal(t *testing.T, config Config, phrases ...string) {
	t.Helper()
	cluster, err := Start(t.Context(), config)
	if err == nil {
		must(t, cluster.Stop(t.Context()))
		t.Fatal("it started")
	}
	for _, phrase := range phrases {
		if !strings.Contains(err.Error(), phrase) {
			t.Errorf("the error lacks %q: %v", phrase, err)
		}
	}
}

func TestOnlyTheSuperuserGetsIntoANewCluster(t *testing.T) {
	t.Parallel()
	cluster, _ := start(t, testConfig(t))
	expect(t, cluster, "CREATE ROLE tenant LOGIN PASSWORD 'pw'", "")
	for login, want := range map[[3]string]string{
		{"postgres", "wrong", "postgres"}: "28P01",
		{"tenant", "pw", "postgres"}:      "42501",
		{"tenant", "pw", "template1"}:     "42501",
		{"tenant", "pw", CatalogDatabase}: "42501",
	} {
		settings, err := pgx.ParseConfig(cluster.URL(login[2]))
		must(t, err)
		settings.User, settings.Password = login[0], login[1]
		_, err = pgx.ConnectConfig(t.Context(), settings)
		if refusal, ok := errors.AsType[*pgconn.PgError](err); !ok || refusal.Code != want {
			t.Errorf("%v: %v, want %s", login, err, want)
		}
	}
}

func TestRefusedStartsNameTheRemedy(t *testing.T) {
	t.Parallel()
	config := testConfig(t)
	cluster, stop := start(t, config)
	stop()

	wrong := config
	wrong.Password = "another"
	expectRefusal(t, wrong, "another master key")

	must(t, os.WriteFile(filepath.Join(cluster.DataDir(), "PG_VERSION"), []byte("14\n"), 0o600))
	expectRefusal(t, config, "made by PostgreSQL 14", "pg_upgrade")
}
