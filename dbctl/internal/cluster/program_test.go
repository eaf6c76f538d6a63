package cluster_test

import (
	"bytes"
	"crypto/tls"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	ct "axiomdb/dbctl/internal/cluster/clustertest"
	"axiomdb/internal/pg/pgtools"
)

// serveTLS puts the test cluster, which has only a socket, behind TLS on loopback.
func serveTLS(t *testing.T, server *pgconn.Config) (address, caFile string) {
	certified := httptest.NewTLSServer(nil) // Only for its certificate, which names 127.0.0.1.
	certified.Close()
	caFile = filepath.Join(t.TempDir(), "ca file.crt")
	ct.Must(t, os.WriteFile(caFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certified.Certificate().Raw}), 0o600))
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	ct.Must(t, err)

	network, socket := pgconn.NetworkAddress(server.Host, server.Port)
	var relays sync.WaitGroup
	t.Cleanup(func() { _ = listener.Close(); relays.Wait() })
	relay := func(to, from net.Conn) { _, _ = io.Copy(to, from); _ = to.Close() }
	relays.Go(func() {
		for {
			raw, err := listener.Accept()
			if err != nil {
				return
			}
			// A failure in answering the SSLRequest shows in the handshake.
			_, _ = io.ReadFull(raw, make([]byte, 8))
			_, _ = raw.Write([]byte("S"))
			client := tls.Server(raw, &tls.Config{Certificates: certified.TLS.Certificates})
			backend, err := net.Dial(network, socket)
			if err != nil {
				t.Error(err)
				return
			}
			relays.Go(func() { relay(client, backend) })
			relays.Go(func() { relay(backend, client) })
		}
	})
	return listener.Addr().String(), caFile
}

func TestProgramsFollowTheURLsTLSOptions(t *testing.T) {
	t.Parallel()
	server := ct.Superuser(t, "postgres").Config()
	address, caFile := serveTLS(t, &server.Config)
	f := ct.New(t, ct.Open(t, fmt.Sprintf("postgresql://%s@%s/postgres?sslmode=verify-full&sslrootcert=%s",
		url.UserPassword(server.User, server.Password), address, url.PathEscape(caFile))))
	ct.Exec(t, f.Owner(f.Main), `CREATE TABLE seen ()`)

	var dump bytes.Buffer
	login := f.Cluster.Owner(f.Project, f.Main.Name)
	ct.Must(t, login.Run(t.Context(), pgtools.Program{Name: "pg_dump", Stdout: &dump}))
	if !strings.Contains(dump.String(), "CREATE TABLE public.seen") {
		t.Errorf("the dump is %s", &dump)
	}

	ct.Must(t, os.Remove(caFile))
	wantError(t, login.Run(t.Context(), pgtools.Program{Name: "pg_dump"}), "root certificate")
}

func TestProgramsErrorIsOneBoundedPrintableLine(t *testing.T) {
	f := ct.Parallel(t)
	err := f.Cluster.Owner(f.Project, f.Main.Name).Run(t.Context(), pgtools.Program{
		Name: "psql", Args: []string{"--no-psqlrc", "--command", `DO $$ BEGIN RAISE '%', E'a\n\033[2Jb' || repeat('é', 100000); END $$`},
	})
	wantError(t, err, "ERROR: a [2Jbé")
	if err != nil && len(err.Error()) > 2100 {
		t.Errorf("the error has %d bytes", len(err.Error()))
	}
}
