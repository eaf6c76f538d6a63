// Package platform wires the gateway, the API, the worker and their databases
// into one process or several, and starts and stops them in order.
package platform

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"net/netip"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"

	"axiomdb/cmd/internal/certs"
	"axiomdb/cmd/internal/datadir"
	"axiomdb/cmd/internal/handover"
	"axiomdb/cmd/internal/listeners"
	"axiomdb/control"
	"axiomdb/internal/catalog/backupstore"
	"axiomdb/internal/catalog/servers"
	"axiomdb/internal/diskguard"
	"axiomdb/internal/pg/postmaster"
	"axiomdb/internal/secrets"
	"axiomdb/internal/store"
	"axiomdb/proxy"
)

// Platform is a running program. The parts that it lacks are nil.
type Platform struct {
	config   Config
	life     *lifecycle
	metrics  *prometheus.Registry
	stopping atomic.Bool
	chain    *handover.Chain // Nil unless the program can be replaced.

	dir          *datadir.Dir
	key          *secrets.MasterKey
	listeners    listeners.Set
	certificates *certs.Store
	backups      *backupstore.Store
	databases    databases
	host         servers.LocalHost
	gateway      *proxy.Gateway

	diskGuard      diskguard.Guard               // of the embedded cluster and the dedicated servers
	servingGateway atomic.Pointer[proxy.Gateway] // for the disk guard, which starts before it
}

// Start returns once the program's parts work. ctx bounds only the start; a failed one leaves nothing running.
func Start(ctx context.Context, config Config) (*Platform, error) {
	p := &Platform{config: config, life: newLifecycle(), metrics: prometheus.NewRegistry()}
	p.metrics.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))

	// What fails fast comes before PostgreSQL. The gateway comes after all that
	// answers /readyz, which can then tell a balancer to stay away while it drains.
	program := config.Program
	for _, step := range []struct {
		wanted bool
		start  func(context.Context) error
	}{
		{program == Gateway, p.joinChain},
		{true, p.openDataDir},
		{true, p.listen},
		{config.TLSCert != "", p.loadCertificate},
		{program.UsesBackups(), p.openBackups},
		{true, p.openDatabases},
		{program.UsesBackups(), p.bindBackups},
		{program.HasClients() && config.TLSCert == "", p.generateCertificate},
		{true, p.registerVitals},
		{program.RunsWorker(), p.startWorker},
		{program.RunsGateway(), p.prepareGateway},
		{program.RunsAPI(), p.startAPI},
		{program.RunsAPI(), p.announceAPI},
		{true, p.announceSelf}, // The last that can fail: a successor must not accept clients and then drop them.
		{config.Metrics != nil, p.startMetrics},
		{program.RunsGateway(), p.startGateway},
		{program == Gateway, p.releasePredecessor},
	} {
		if !step.wanted {
			continue
		}
		if err := step.start(ctx); err != nil {
			return nil, errors.Join(err, p.life.stop(context.WithoutCancel(ctx)))
		}
	}
	p.warnAboutBackups()
	p.logReady()
	return p, nil
}

func (p *Platform) logReady() {
	var attributes []any
	if p.config.Program.RunsAPI() {
		attributes = append(attributes, "api_scheme", p.apiScheme())
	}
	for _, name := range slices.Sorted(maps.Keys(p.listeners)) {
		attributes = append(attributes, name, p.bound(name).String())
	}
	p.config.Logger.Info("ready", append(attributes, "data_dir", p.dir.Path(), "pid", os.Getpid(), "version", p.config.Version)...)
}

// Failed is closed when a part has given up. Stop then returns its error.
func (p *Platform) Failed() <-chan struct{} { return p.life.failed.Done() }

// Stop drains the gateway, then stops the API, the worker and PostgreSQL. Once
// hurry has ended it waits only for PostgreSQL, and the process should exit.
func (p *Platform) Stop(hurry context.Context) error {
	p.standDown()
	return p.life.stop(hurry)
}

// ready answers /readyz. A gateway serves without the catalog, and one cluster's fault is no reason to shun it.
func (p *Platform) ready(ctx context.Context) error {
	switch {
	case p.stopping.Load():
		return errors.New("the server is stopping")
	case p.config.Program == Gateway:
		return nil
	}
	return p.databases.ping(ctx)
}

func (p *Platform) openDataDir(context.Context) (err error) {
	if p.dir, err = p.lockDataDir(); err != nil {
		return err
	}
	p.life.onStop(func(context.Context) error { return errors.Join(p.supervisor().Leave(), p.dir.Close()) })
	if p.config.MasterKeyFile != "" {
		p.key, err = secrets.ReadMasterKey(p.config.MasterKeyFile)
	} else {
		p.key, err = p.dir.MasterKey()
	}
	return err
}

// Config holds the checked settings of a program.
type Config struct {
	Program Program
	// PIDFile is empty for none.
	PIDFile string

	DataDir string
	// MasterKeyFile is empty for the data folder's own key.
	MasterKeyFile string

	API, Direct, Pooled listeners.Address
	// APIBehindProxy keeps the API on plain HTTP off loopback too.
	APIBehindProxy bool
	// Metrics is nil unless metrics and health have a listener of their own.
	Metrics *listeners.Address
	// TrustedProxies may name their clients, by the PROXY protocol or X-Forwarded-For.
	TrustedProxies []netip.Prefix

	// PublicHost and the public ports go into issued URLs. Port 0 means the listener's.
	PublicHost                         string
	PublicDirectPort, PublicPooledPort uint16

	// TLSCert and TLSKey are both empty for a generated certificate.
	TLSCert, TLSKey string

	// Under Serve, the embedded cluster stands in for whichever URL is empty.
	CatalogURL, ClusterURL string
	PGBin                  string
	PGOptions              []postmaster.Option

	// HostDir, HostAddress and HostMemory are zero for their defaults.
	HostDir     string
	HostAddress *listeners.Address
	HostMemory  int64

	ExpiryGrace, SampleInterval time.Duration

	// Backups go to the data folder unless one of these is set.
	BackupDir    string
	BackupBucket *store.Bucket

	// AlertWebhookURL and AlertWebhookSecret are both empty if there is no webhook.
	AlertWebhookURL, AlertWebhookSecret string

	// SignOn has no issuer if there is no single sign-on.
	SignOn control.SignInProvider

	// Version is shown to callers of the API.
	Version string

	Logger *slog.Logger
}

// Program says which parts a process runs.
type Program int

// Only Serve has an embedded cluster.
const (
	Serve Program = iota
	Gateway
	Control
	Worker
)

// RunsGateway reports whether the program has the data path.
func (p Program) RunsGateway() bool { return p == Serve || p == Gateway }

// RunsAPI reports whether the program has the API and the console.
func (p Program) RunsAPI() bool { return p == Serve || p == Control }

// RunsWorker reports whether the program carries out jobs.
func (p Program) RunsWorker() bool { return p == Serve || p == Worker }

// HasClients reports whether users connect to the program, which then needs a certificate.
func (p Program) HasClients() bool { return p != Worker }

// UsesBackups reports whether the program writes or reads archives.
func (p Program) UsesBackups() bool { return p != Gateway }
