package control_test

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/prometheus/client_golang/prometheus"

	"axiomdb/control"
	"axiomdb/control/internal/openapi"
	"axiomdb/dbctl"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/backupstore"
	"axiomdb/internal/catalog/servers"
	"axiomdb/internal/pg/pgtest"
	"axiomdb/internal/secrets"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

const patience = time.Minute

var (
	loadDocument = sync.OnceValues(openapi.Load)

	// platformSlots keeps a machine with many cores within the cluster's connections.
	platformSlots = make(chan struct{}, 3)
)

// platform is one test's own catalog, API server and worker, on the package's cluster.
type platform struct {
	t       *testing.T
	catalog *pgxpool.Pool
	key     *secrets.MasterKey
	store   *backupstore.Store
	server  *control.Server
	host    servers.LocalHost // nil unless the worker is one
	url     string
	http    *http.Client
	admin   client

	stopServer, stopWorker func()

	mu      sync.Mutex
	log     bytes.Buffer
	secrets map[string]bool // seen in responses, and looked for in the log and the catalog at the end
}

// newPlatform also marks the test as parallel.
func newPlatform(t *testing.T, adjust ...func(*control.Config)) *platform {
	t.Helper()
	t.Parallel()
	platformSlots <- struct{}{}
	t.Cleanup(func() { <-platformSlots })

	p := &platform{t: t, secrets: map[string]bool{}, http: &http.Client{Transport: &http.Transport{}, Timeout: patience}}
	var err error
	p.key, err = secrets.ParseMasterKey(secrets.GenerateMasterKey())
	must(t, err)
	template, err := migratedCatalog()
	must(t, err)
	p.catalog, err = catalog.Open(t.Context(), pgtest.CopyDatabase(t, template), p.key)
	must(t, err)
	t.Cleanup(p.catalog.Close)
	t.Cleanup(p.checkNoSecretLeaked)
	p.store, err = backupstore.Open(backupstore.Config{DataDir: t.TempDir()})
	must(t, err)

	config := control.Config{
		Backups: p.store, ClusterURL: pgtest.URL("postgres"), CertificateDir: t.TempDir(),
		Catalog: p.catalog, Key: p.key, Logger: p.logger(), Metrics: prometheus.NewRegistry(),
		Endpoints: control.Endpoints{Host: "db.example.com", DirectPort: 5432, PooledPort: 6432},
	}
	for _, change := range adjust {
		change(&config)
	}
	p.host = config.Host
	p.server, err = control.New(t.Context(), config)
	must(t, err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	p.url = "http://" + listener.Addr().String()
	p.stopServer = p.run(func(ctx context.Context) error { return p.server.Serve(ctx, listener) })
	p.stopWorker = p.startWorker()
	t.Cleanup(p.http.CloseIdleConnections)

	token, err := p.server.AdminToken(t.Context(), "")
	must(t, err)
	p.admin = p.as(token)
	return p
}

// migratedCatalog is a template that spares each test the migrations. It belongs to no master key.
var migratedCatalog = sync.OnceValues(func() (string, error) {
	const name = "migrated_catalog"
	ctx := context.Background()
	key, err := secrets.ParseMasterKey(secrets.GenerateMasterKey())
	if err := errors.Join(err, pgtest.Exec("CREATE DATABASE "+name+" TEMPLATE template0")); err != nil {
		return "", err
	}
	pool, err := catalog.Open(ctx, pgtest.URL(name), key)
	if err != nil {
		return "", err
	}
	defer pool.Close()
	_, err = pool.Exec(ctx, "DELETE FROM installation")
	return name, err
})

func (p *platform) startWorker(adjust ...func(*dbctl.Config)) (stop func()) {
	config := dbctl.Config{
		Catalog: p.catalog, Key: p.key, ClusterURL: pgtest.URL("postgres"), ToolsDir: pgtest.Tools().Dir, Logger: p.logger(), ExpiryGrace: time.Hour,
		Backups: p.store, SpoolDir: p.t.TempDir(),
	}
	for _, change := range adjust {
		change(&config)
	}
	worker, err := dbctl.New(p.t.Context(), config)
	must(p.t, err)
	return p.run(worker.Run)
}

func (p *platform) run(service func(context.Context) error) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error, 1)
	go func() { done <- service(ctx) }()
	stop = sync.OnceFunc(func() {
		cancel()
		if err := <-done; err != nil {
			p.t.Error(err)
		}
	})
	p.t.Cleanup(stop)
	return stop
}

func (p *platform) logger() *slog.Logger {
	return slog.New(slog.NewTextHandler(p, &slog.HandlerOptions{Level: slog.LevelDebug}))
}

func (p *platform) Write(line []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.log.Write(line)
}

func (p *platform) logged() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.log.String()
}

func (p *platform) noteSecret(secret string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.secrets[secret] = true
}

func (p *platform) checkNoSecretLeaked() {
	var stored string
	err := p.catalog.QueryRow(context.Background(), `
		SELECT concat((SELECT json_agg(a) FROM audit_events a), (SELECT json_agg(j) FROM jobs j),
		              (SELECT json_agg(t) FROM tokens t),
		              (SELECT json_agg(encode(key_hash || request_hash, 'escape') || k::text) FROM idempotency_keys k),
		              (SELECT json_agg(encode(sealed, 'escape')) FROM credentials))`).Scan(&stored)
	must(p.t, err)
	exposed := stored + p.logged()
	for secret := range p.secrets {
		if strings.Contains(exposed, secret) {
			p.t.Errorf("the log or the catalog holds the secret %s", secret)
		}
	}
	if p.t.Failed() {
		p.t.Log(p.logged())
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}
