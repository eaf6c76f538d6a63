// Package embedded is the cluster that axiomd runs itself: a supervised server
// that holds the catalog, stays off a full disk and rests while it is idle.
package embedded

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"sync/atomic"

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

	// Guard, if set, is shared with the other servers of the process.
	Guard *diskguard.Guard
}

// Cluster is a running embedded cluster.
type Cluster struct {
	*postmaster.Server
	disk    *diskguard.Server
	logger  *slog.Logger
	resting atomic.Bool // autovacuum
}

// Start creates or recovers the cluster, and returns once it accepts logins. ctx bounds only the start.
func Start(ctx context.Context, config Config) (*Cluster, error) {
	disk := cmp.Or(config.Guard, new(diskguard.Guard)).NewServer(diskguard.Config{ReserveFile: filepath.Join(config.Dir, reserveName), Logger: config.Logger})
	c := &Cluster{disk: disk, logger: config.Logger}
	var err error
	c.Server, err = postmaster.Start(ctx, postmaster.Config{
		Name: "the embedded cluster", Dir: config.Dir, FindTools: pgtools.ServerIn(config.ToolsDir), Password: config.Password,
		SetUp: []string{
			"CREATE DATABASE " + CatalogDatabase + " TEMPLATE template0",
			"REVOKE ALL ON DATABASE postgres, template0, template1, " + CatalogDatabase + " FROM PUBLIC",
		},
		Options: config.Options, Tuning: c.tuning, BeforeStart: c.beforeStart,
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

// GuardDisk keeps the cluster from filling its disk, until ctx ends.
func (c *Cluster) GuardDisk(ctx context.Context) error {
	c.disk.Run(ctx, c.Server)
	return nil
}

func (c *Cluster) beforeStart() error {
	c.resting.Store(false)
	return c.disk.Prepare()
}

func (c *Cluster) tuning() (options []postmaster.Option) {
	if c.resting.Load() {
		options = append(options, postmaster.Option{Name: "autovacuum_naptime", Value: restingNaptime})
	}
	return append(options, c.disk.Tuning()...)
}
