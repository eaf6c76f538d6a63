package shared_test

import (
	"log/slog"
	"testing"

	ct "axiomdb/dbctl/internal/cluster/clustertest"
	"axiomdb/dbctl/internal/hosting"
	"axiomdb/dbctl/internal/hosting/hostingtest"
	"axiomdb/dbctl/internal/hosting/shared"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/clusters"
	"axiomdb/internal/catalog/servers"
	"axiomdb/internal/pg/pgtest"
	"axiomdb/internal/pg/pgtools"
	"axiomdb/internal/secrets"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func TestSharedClustersKeepTheContract(t *testing.T) {
	for admin, url := range map[string]string{"superuser": pgtest.URL("postgres"), "limited admin": ct.AdminURL(t, "CREATEDB CREATEROLE")} {
		t.Run(admin, func(t *testing.T) {
			key, err := secrets.ParseMasterKey(secrets.GenerateMasterKey())
			ct.Must(t, err)
			pool, err := catalog.Open(t.Context(), pgtest.NewDatabase(t), key)
			ct.Must(t, err)
			t.Cleanup(pool.Close)
			all, err := shared.Open(t.Context(), shared.Config{
				Cleaner:   hosting.Cleaner{DB: catalog.NewDB(pool), Key: key},
				Servers:   servers.Resolver{Clusters: clusters.Registry{Catalog: pool, Key: key, DefaultURL: url, Dir: t.TempDir()}},
				FindTools: pgtools.Preferring(pgtest.Tools().Dir), Logger: slog.New(slog.DiscardHandler),
			})
			ct.Must(t, err)
			t.Cleanup(all.Close)
			only := all.All()[0]
			hostingtest.Run(t, only, func(*testing.T) string { return only.ID })
		})
	}
}
