package dedicated_test

import (
	"log/slog"
	"testing"

	ct "axiomdb/dbctl/internal/cluster/clustertest"
	"axiomdb/dbctl/internal/host"
	"axiomdb/dbctl/internal/hosting"
	"axiomdb/dbctl/internal/hosting/dedicated"
	"axiomdb/dbctl/internal/hosting/hostingtest"
	"axiomdb/internal/catalog"
	"axiomdb/internal/names"
	"axiomdb/internal/pg/pgtest"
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
	t.Cleanup(func() { ct.Must(t, h.Close(t.Context())) })
	return h
}

func TestDedicatedServersKeepTheContract(t *testing.T) {
	hostingtest.Run(t, open(t, newConfig(t, t.TempDir())), func(*testing.T) string { return names.ServerID.New() })
}
