package cluster_test

import (
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"axiomdb/dbctl/internal/cluster"
	ct "axiomdb/dbctl/internal/cluster/clustertest"
	"axiomdb/internal/pg/pgtest"
	"axiomdb/internal/pg/pgtools"
	"axiomdb/internal/pg/pgurl"
)

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("still waiting for %s", what)
		}
	}
}

// startTimeline takes a server through a recovery, which ends on a new timeline as a promotion does.
func startTimeline(t *testing.T, superuser *pgx.Conn) {
	ct.Exec(t, superuser, "ALTER SYSTEM SET restore_command = 'false'")
	ct.Exec(t, superuser, "COPY (SELECT) TO PROGRAM 'cat > recovery.signal'")
	postmaster := ct.Value[int](t, superuser, `SELECT split_part(pg_read_file('postmaster.pid'), E'\n', 1)::int`)
	ct.Must(t, syscall.Kill(postmaster, syscall.SIGINT)) // Its supervisor starts it again.
}

func TestWorkerAndGatewayChooseTheSameOfTwoPrimaries(t *testing.T) {
	t.Parallel()
	ctx := t.Context()
	var hosts []string
	superusers := map[string]*pgx.Conn{}
	for range 2 {
		conn, err := pgx.Connect(ctx, pgtest.StartAnother(t).URL("postgres"))
		ct.Must(t, err)
		defer conn.Close(ctx)
		ct.Exec(t, conn, "CREATE ROLE admin SUPERUSER LOGIN PASSWORD 'secret'")
		hosts, superusers[conn.Config().Host] = append(hosts, conn.Config().Host), conn
	}
	adminURL := "postgresql://admin:secret@/postgres?sslmode=disable&port=5432&host=" + strings.Join(hosts, ",")
	gateway, err := pgurl.Parse(adminURL)
	ct.Must(t, err)
	opener := cluster.Opener{FindTools: pgtools.Preferring(pgtest.Tools().Dir)}
	worker, err := opener.Open(ctx, adminURL)
	ct.Must(t, err)
	defer worker.Close()

	replaced := worker.Opened().Primary.Host.Name
	promoted := hosts[1-slices.Index(hosts, replaced)]
	startTimeline(t, superusers[promoted])

	eventually(t, "the worker to find the new primary", func() bool {
		status, err := worker.Status(ctx)
		return err == nil && status.Primary.Host.Name == promoted && status.Primary.Timeline == "00000002"
	})
	eventually(t, "the gateway to find the new primary", func() bool {
		conn, err := pgx.ConnectConfig(ctx, gateway.ConnConfig)
		if err != nil {
			return false
		}
		defer conn.Close(ctx)
		return ct.Value[string](t, conn, "SHOW unix_socket_directories") == promoted
	})
	ct.Want(t, superusers[replaced], false, "SELECT pg_is_in_recovery()")
	if worker.TryLogin(ctx) == nil {
		t.Error("the old handle still logs in to the replaced primary")
	}
	reopened, err := opener.Open(ctx, adminURL)
	ct.Must(t, err)
	defer reopened.Close()
	if host := reopened.Opened().Primary.Host.Name; host != promoted {
		t.Errorf("a new handle goes to %s, and the gateway to %s", host, promoted)
	}
}
