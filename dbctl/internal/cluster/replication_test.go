package cluster_test

import (
	"context"
	"slices"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	ct "axiomdb/dbctl/internal/cluster/clustertest"
	"axiomdb/internal/pg/pgtest"
)

func TestTheIdentityCheckStaysOutOfAnIdleBranch(t *testing.T) {
	t.Parallel()
	server := pgtest.StartAnother(t, "autovacuum=off")
	f := ct.New(t, ct.Open(t, server.URL("postgres")))
	conn, err := pgx.Connect(t.Context(), server.URL(f.Main.Name))
	ct.Must(t, err)
	defer conn.Close(t.Context())
	expect := func(want ...string) {
		t.Helper()
		ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
		defer cancel()
		if got, err := f.Cluster.PublishedWithoutIdentity(ctx, f.Main); err != nil || !slices.Equal(got, want) {
			t.Fatalf("got %q and %v, want %q", got, err, want)
		}
	}
	ct.Exec(t, conn, "CREATE PUBLICATION everything FOR ALL TABLES; CREATE TABLE public.early ()")
	expect("public.early")

	// A check that entered the branch would wait for this lock.
	ct.Exec(t, conn, "BEGIN; LOCK pg_publication; CREATE TABLE public.late ()")
	expect("public.early")
	ct.Exec(t, conn, "COMMIT")
	expect("public.early", "public.late")
}
