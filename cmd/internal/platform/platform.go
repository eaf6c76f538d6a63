// Package platform wires the gateway, the API, the worker and their databases
// into one process or several, and starts and stops them in order.
package platform

import (
	"context"
	"errors"
	"maps"
	"os"
	"slices"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"

	"axiomdb/cmd/internal/certs"
	"axiomdb/cmd/internal/datadir"
	"axiomdb/cmd/internal/handover"
	"axiomdb/cmd/internal/listeners"
	"axiomdb/internal/catalog/backupstore"
	"axiomdb/internal/secrets"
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
	gateway      *proxy.Gateway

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
