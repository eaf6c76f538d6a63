package dedicated_test

import (
	"errors"
	"log/slog"
	"os"
	"testing"

	ct "axiomdb/dbctl/internal/cluster/clustertest"
	"axiomdb/dbctl/internal/host"
	"axiomdb/dbctl/internal/hosting"
	"axiomdb/dbctl/internal/hosting/dedicated"
	"axiomdb/dbctl/internal/hosting/hostingtest"
	"axiomdb/dbctl/internal/hosting/shared"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/clusters"
	"axiomdb/internal/catalog/servers"
	"axiomdb/internal/names"
	"axiomdb/internal/pg/pgtest"
	"axiomdb/internal/pg/pgtools"
	"axiomdb/internal/secrets"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func newConfig(t *testing.T, dir string) dedicated.Config {
	key, err := secrets.ParseMasterKey(secrets.GenerateMasterKey())
	ct.Must(t, err)
	pool, err := catalog.Open(t.Context(), pgtest.NewDatabase(t), key)
	ct.Must(t, err)
	t.Cleanup(pool.Close)
	return dedicated.Config{
		Cleaner: hosting.Cleaner{DB: catalog.NewDB(pool), Key: key},
		Servers: host.Config{Dir: dir, ToolsDir: pgtest.Tools().Dir, Password: key.SuperuserPassword(), Disposable: true, Logger: slog.New(slog.DiscardHandler)},
	}
}

func open(t *testing.T, config dedicated.Config) *dedicated.Host {
	h, err := dedicated.Open(t.Context(), config)
	ct.Must(t, err)
	t.Cleanup(func() {
		if err := h.Close(t.Context()); !errors.Is(err, os.ErrClosed) { // The test may have closed it.
			ct.Must(t, err)
		}
	})
	return h
}

func TestDedicatedServersKeepTheContract(t *testing.T) {
	hostingtest.Run(t, open(t, newConfig(t, t.TempDir())), func(*testing.T) string { return names.ServerID.New() })
}

// openShared returns the package's cluster as a host.
func openShared(t *testing.T, config dedicated.Config) *shared.Cluster {
	all, err := shared.Open(t.Context(), shared.Config{
		Cleaner:   config.Cleaner,
		Servers:   servers.Resolver{Clusters: clusters.Registry{Catalog: config.DB.Pool, Key: config.Key, DefaultURL: pgtest.URL("postgres"), Dir: t.TempDir()}},
		FindTools: pgtools.Preferring(pgtest.Tools().Dir), Logger: slog.New(slog.DiscardHandler),
	})
	ct.Must(t, err)
	t.Cleanup(all.Close)
	return all.All()[0]
}

func TestDedicatedChildrenOfASharedMainKeepTheContract(t *testing.T) {
	config := newConfig(t, t.TempDir())
	main := openShared(t, config)
	hostingtest.RunMixed(t, main, func(*testing.T) string { return main.ID }, open(t, config), func(*testing.T) string { return names.ServerID.New() })
}
