// Package embedded is the cluster that axiomd runs itself: a supervised server
// that holds the catalog, stays off a full disk and rests while it is idle.
package embedded

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"path/filepath"
	"slices"
	"sync"

	"axiomdb/internal/diskguard"
	"axiomdb/internal/pg/pgtools"
	"axiomdb/internal/pg/postmaster"
)

const (
	// CatalogDatabase exists in every embedded cluster, closed to all but the superuser.
	CatalogDatabase = "axiomdb_catalog"

	// reserveName is a file in the cluster's folder that holds disk space for an emergency.
	reserveName = "reserve"
)

// Config describes an embedded cluster, as postmaster.Config does. Without ToolsDir, the programs are searched for.
type Config struct {
	Dir, ToolsDir string
	Password      string
	Options       []postmaster.Option
	Disposable    bool
	Logger        *slog.Logger
}

// Cluster is a running embedded cluster.
type Cluster struct {
	*postmaster.Server
	reserveFile string
	logger      *slog.Logger

	mu      sync.Mutex
	resting bool // autovacuum
	forDisk diskguard.Settings
}

// Start creates or recovers the cluster, and returns once it accepts logins. ctx bounds only the start.
func Start(ctx context.Context, config Config) (*Cluster, error) {
	c := &Cluster{reserveFile: filepath.Join(config.Dir, reserveName), logger: config.Logger}
	var err error
	c.Server, err = postmaster.Start(ctx, postmaster.Config{
		Name: "the embedded cluster", Dir: config.Dir, FindTools: pgtools.ServerIn(config.ToolsDir), Password: config.Password,
		SetUp: []string{
			"CREATE DATABASE " + CatalogDatabase + " TEMPLATE template0",
			"REVOKE ALL ON DATABASE postgres, template0, template1, " + CatalogDatabase + " FROM PUBLIC",
		},
		Options: config.Options, Tuning: c.tuning, BeforeStart: c.prepareDisk,
		Disposable: config.Disposable, Logger: config.Logger,
	})
	if err == nil {
		if err = c.CheckLogin(ctx); err != nil {
			err = errors.Join(err, c.Stop(ctx))
		}
	}
	switch version, isVersion := errors.AsType[*postmaster.VersionError](err); {
	case isVersion:
		return nil, fmt.Errorf(`%[1]w
To go on with version %[2]d, install it, and leave --pg-bin out or point it there. To upgrade with pg_upgrade, start and stop axiomd
once on version %[2]d, and follow "Upgrading PostgreSQL" in docs/operating/runbook.md`, err, version.Major)
	case errors.Is(err, postmaster.ErrWrongPassword):
		return nil, fmt.Errorf("the embedded cluster in %s was made under another master key: put the original key back", config.Dir)
	case err != nil:
		return nil, err
	}
	return c, nil
}

// GuardDisk keeps the cluster from filling its disk, until ctx ends. See diskguard.Config for the callbacks.
func (c *Cluster) GuardDisk(ctx context.Context, ending func(database string, pids []uint32), stopped func(database string)) {
	diskguard.Run(ctx, diskguard.Config{
		DataDir: c.DataDir(), ReserveFile: c.reserveFile, URL: c.URL("postgres"),
		Configure: func(settings diskguard.Settings) error {
			return c.tune(func() { c.forDisk = settings })
		},
		Ending: ending, Stopped: stopped, Logger: c.logger,
	})
}

// prepareDisk may have to make room for a start.
func (c *Cluster) prepareDisk() error {
	settings, err := diskguard.Prepare(c.reserveFile, c.logger)
	if err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.resting = false; c.forDisk == nil { // After a crash, the guard's own are still right.
		c.forDisk = settings
	}
	return nil
}

// tune applies a change to the settings file.
func (c *Cluster) tune(change func()) error {
	c.mu.Lock()
	change()
	c.mu.Unlock()
	return c.WriteSettings()
}

func (c *Cluster) tuning() (options []postmaster.Option) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.resting {
		options = append(options, postmaster.Option{Name: "autovacuum_naptime", Value: restingNaptime})
	}
	for _, name := range slices.Sorted(maps.Keys(c.forDisk)) {
		options = append(options, postmaster.Option{Name: name, Value: c.forDisk[name]})
	}
	return options
}
