// Package recovery is the work of `axiomd backup` and `axiomd restore`.
//
// A restore checks the catalog's backup, loads it into an empty database, brings it in line with the stores
// (reconcile.go), and makes each database that its cluster or host lacks (rebuild.go), from its history or a
// backup (sources.go). It never replaces a database and every step can be repeated, so running it again finishes
// it.
package recovery

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"slices"
	"strings"
	"sync"
	"syscall"
	"unicode"

	"github.com/jackc/pgx/v5/pgxpool"

	"axiomdb/cmd/internal/datadir"
	"axiomdb/dbctl"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/backupstore"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/embedded"
	"axiomdb/internal/pg/postmaster"
	"axiomdb/internal/secrets"
	"axiomdb/internal/store"
)

// atOnce is how many branches are backed up or rebuilt at a time.
const atOnce = 4

// Config holds the server's settings that say where things are.
type Config struct {
	DataDir, MasterKeyFile string
	CatalogURL, ClusterURL string
	PGBin                  string
	PGOptions              []postmaster.Option
	HostDir                string
	HostMemory             int64
	BackupDir              string
	BackupBucket           *store.Bucket

	Logger *slog.Logger
	// Out gets the report, a line at a time.
	Out io.Writer
}

// installation is the data folder, catalog and stores, as far as a command has opened them.
type installation struct {
	Config
	key   *secrets.MasterKey
	store *backupstore.Store

	dir      *datadir.Dir      // Nil unless this process has the folder.
	embedded *embedded.Cluster // Nil unless this process runs it.
	catalog  *pgxpool.Pool
	queries  *db.Queries

	closers []func() error
	saying  sync.Mutex
}

// openInstallation changes nothing.
func openInstallation(config Config) (s *installation, err error) {
	s = &installation{Config: config}
	for _, dir := range []string{s.DataDir, s.HostDir} {
		if info, err := os.Stat(dir); err == nil && os.Geteuid() == 0 && info.Sys().(*syscall.Stat_t).Uid != 0 {
			return nil, fmt.Errorf("%s belongs to another user, who could not read what root writes: run this as the server's user", dir)
		}
	}
	if s.key, err = secrets.ReadMasterKey(s.keyFile()); err != nil {
		return nil, fmt.Errorf("%w: name it with --master-key-file, or give the --data-dir that holds it", err)
	}
	s.store, err = backupstore.OpenAsIs(backupstore.Config{DataDir: datadir.BackupsPathIn(s.DataDir), Dir: s.BackupDir, Bucket: s.BackupBucket})
	return s, err
}

func (s *installation) keyFile() string {
	return cmp.Or(s.MasterKeyFile, datadir.MasterKeyPathIn(s.DataDir))
}

func (s *installation) onClose(closeIt func()) {
	s.closers = append(s.closers, func() error { closeIt(); return nil })
}

func (s *installation) close() (err error) {
	for _, closeIt := range slices.Backward(s.closers) {
		err = errors.Join(err, closeIt())
	}
	return err
}

// say keeps control characters off the terminal, since errors and warnings quote tenants' names.
func (s *installation) say(format string, args ...any) {
	s.saying.Lock()
	defer s.saying.Unlock()
	_, _ = fmt.Fprintln(s.Out, strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return ' '
		}
		return r
	}, fmt.Sprintf(format, args...)))
}

func (s *installation) lockDataDir() (err error) {
	if s.dir != nil {
		return nil
	}
	if s.dir, err = datadir.Open(s.DataDir); err == nil {
		s.closers = append(s.closers, s.dir.Close)
	}
	return err
}

func (s *installation) hasEmbedded() bool { return postmaster.Exists(datadir.ClusterPathIn(s.DataDir)) }

// embeddedURL creates and starts the embedded cluster, unless a server runs it.
func (s *installation) embeddedURL(ctx context.Context, database string) (string, error) {
	if s.embedded != nil {
		return s.embedded.URL(database), nil
	}
	err := s.lockDataDir()
	if errors.Is(err, datadir.ErrInUse) {
		return postmaster.RunningURL(datadir.ClusterPathIn(s.DataDir), s.key.SuperuserPassword(), database)
	}
	if err != nil {
		return "", err
	}
	s.embedded, err = embedded.Start(ctx, embedded.Config{
		Dir: s.dir.ClusterPath(), ToolsDir: s.PGBin, Password: s.key.SuperuserPassword(), Options: s.PGOptions, Logger: s.Logger,
	})
	if err != nil {
		return "", err
	}
	s.closers = append(s.closers, func() error { return s.embedded.Stop(context.WithoutCancel(ctx)) })
	return s.embedded.URL(database), nil
}

func (s *installation) catalogURL(ctx context.Context) (string, error) {
	if s.CatalogURL != "" {
		return s.CatalogURL, nil
	}
	return s.embeddedURL(ctx, embedded.CatalogDatabase)
}

// openCatalog is for one that exists. It reports whether that is of this release.
func (s *installation) openCatalog(ctx context.Context) (upToDate bool, err error) {
	if s.CatalogURL == "" && !s.hasEmbedded() {
		return false, fmt.Errorf("%s holds no embedded cluster: give the server's --data-dir or --catalog-url", s.DataDir)
	}
	url, err := s.catalogURL(ctx)
	if err != nil {
		return false, err
	}
	pool, upToDate, err := catalog.OpenAsIs(ctx, url, s.key)
	if err != nil {
		return false, err
	}
	return upToDate, s.useCatalog(ctx, pool)
}

var errOtherRelease = errors.New("the catalog is of another release: use the server's axiomd, or start this one first, which upgrades it")

func (s *installation) useCatalog(ctx context.Context, pool *pgxpool.Pool) error {
	s.catalog, s.queries = pool, db.New(pool)
	s.onClose(pool.Close)
	return s.store.BelongTo(ctx, pool)
}

// defaultIsEmbedded reports whether neither the settings nor the catalog have a URL for the default cluster.
func (s *installation) defaultIsEmbedded(ctx context.Context) (bool, error) {
	all, err := s.queries.ListClusters(ctx)
	published := slices.ContainsFunc(all, func(c db.Cluster) bool { return c.IsDefault && c.SealedURL != nil })
	return s.ClusterURL == "" && !published, err
}

func (s *installation) startWorker(ctx context.Context, host *dbctl.HostConfig, skipped ...string) (*dbctl.Manual, error) {
	certificates, err := s.tempDir()
	if err != nil {
		return nil, err
	}
	config := dbctl.Config{
		Catalog: s.catalog, Key: s.key, ClusterURL: s.ClusterURL, Backups: s.store,
		ToolsDir: s.PGBin, CertificateDir: certificates, SpoolDir: s.spool(), Logger: s.Logger, Host: host,
	}
	isEmbedded, err := s.defaultIsEmbedded(ctx)
	if isEmbedded && err == nil && !slices.Contains(skipped, DefaultCluster) {
		config.ClusterDir = datadir.ClusterPathIn(s.DataDir)
		config.ClusterURL, err = s.embeddedURL(ctx, "postgres")
	}
	if err != nil {
		return nil, err
	}
	worker, err := dbctl.New(ctx, config)
	if err != nil {
		return nil, fmt.Errorf("open the servers: %w", err)
	}
	manual, err := worker.Manual(ctx, skipped...)
	if err != nil {
		return nil, errors.Join(err, worker.StopServers(ctx))
	}
	s.onClose(manual.Close)
	return manual, nil
}

func (s *installation) tempDir() (string, error) {
	dir, err := os.MkdirTemp("", "axiomdb-")
	if err == nil {
		s.closers = append(s.closers, func() error { return os.RemoveAll(dir) })
	}
	return dir, err
}

func (s *installation) spool() string {
	if _, err := os.Stat(datadir.SpoolPathIn(s.DataDir)); err == nil {
		return datadir.SpoolPathIn(s.DataDir)
	}
	return os.TempDir()
}

func nameOf(b db.ListLiveBranchesRow) string { return b.AppKey + "/" + b.Env + "/" + b.Branch.Slug }
