// Package platform wires the gateway, the API, the worker and their databases
// into one process, and starts and stops them in order.
package platform

import (
	"context"
	"errors"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"

	"axiomdb/internal/backupstore"
	"axiomdb/internal/certs"
	"axiomdb/internal/datadir"
	"axiomdb/internal/listeners"
	"axiomdb/internal/secrets"
	"axiomdb/proxy"
)

// Platform is a running installation.
type Platform struct {
	config  Config
	life    *lifecycle
	metrics *prometheus.Registry
	serving atomic.Bool

	dir          *datadir.Dir
	key          *secrets.MasterKey
	listeners    listeners.Set
	certificates *certs.Store
	backups      *backupstore.Store
	databases    databases
	gateway      *proxy.Gateway
}

// Start returns once logins and API calls work. ctx bounds only the start; a failed one leaves nothing running.
func Start(ctx context.Context, config Config) (*Platform, error) {
	p := &Platform{config: config, life: newLifecycle(), metrics: prometheus.NewRegistry()}
	p.metrics.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))

	// What fails fast comes before PostgreSQL. The API comes before the gateway,
	// so that /readyz can tell a balancer to stay away while the gateway drains.
	for _, step := range []func(context.Context) error{
		p.openDataDir, p.listen, p.loadCertificate, p.openBackups, p.openDatabases,
		p.startWorker, p.prepareGateway, p.startAPI, p.announceAPI, p.startGateway,
	} {
		if err := step(ctx); err != nil {
			return nil, errors.Join(err, p.life.stop(context.WithoutCancel(ctx)))
		}
	}
	p.warnIfBackupsShareDisk()
	p.serving.Store(true)
	config.Logger.Info("ready",
		"api_scheme", p.apiScheme(), "api", p.bound(apiListener).String(),
		"direct", p.bound(directListener).String(), "pooled", p.bound(pooledListener).String(),
		"data_dir", p.dir.Path())
	return p, nil
}

// Failed is closed when a part has given up. Stop then returns its error.
func (p *Platform) Failed() <-chan struct{} { return p.life.failed.Done() }

// Stop drains the gateway, then stops the API, the worker and PostgreSQL. Once
// hurry has ended it waits only for PostgreSQL, and the process should exit.
func (p *Platform) Stop(hurry context.Context) error {
	p.serving.Store(false)
	return p.life.stop(hurry)
}

// ready answers /readyz.
func (p *Platform) ready(ctx context.Context) error {
	if !p.serving.Load() {
		return errors.New("the server is starting or stopping")
	}
	return p.databases.ping(ctx)
}

func (p *Platform) openDataDir(context.Context) (err error) {
	if p.dir, err = datadir.Open(p.config.DataDir); err != nil {
		return err
	}
	p.life.onStop(func(context.Context) error { return p.dir.Close() })
	if p.config.MasterKeyFile != "" {
		p.key, err = datadir.ReadMasterKey(p.config.MasterKeyFile)
	} else {
		p.key, err = p.dir.MasterKey()
	}
	return err
}
