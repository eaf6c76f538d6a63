package pgurl

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"axiomdb/internal/pg/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// behindHungHost follows two hosts: one that never answers, then a real one.
func behindHungHost(t *testing.T, config *pgconn.Config) {
	hung := must(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() { _ = hung.Close() })
	config.Fallbacks = []*pgconn.FallbackConfig{{Host: config.Host, Port: config.Port}}
	config.Host, config.Port = "127.0.0.1", uint16(hung.Addr().(*net.TCPAddr).Port)
	Follow(config)
}

// connect has no timeout for a single host, so it fails if it waits for the hung one.
func connect(t *testing.T, config *pgconn.Config) (*pgconn.PgConn, error) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	conn, err := pgconn.ConnectConfig(ctx, config)
	if err == nil {
		t.Cleanup(func() { _ = conn.Close(context.Background()) })
	}
	return conn, err
}

func TestConnectionPassesAHungHostAndEndsWhenThatIsPromoted(t *testing.T) {
	t.Parallel()
	config := must(pgconn.ParseConfig(pgtest.NewDatabase(t)))
	behindHungHost(t, config)
	conn := must(connect(t, config))
	running := conn.Exec(t.Context(), "SELECT pg_sleep(60)")

	conn.Conn().(*followedConn).follower.watch.report(0, 2, nil, time.Now())
	if err := running.Close(); !errors.Is(err, ErrReplaced) {
		t.Errorf("the query ended with %v", err)
	}
}

func TestHostsAreWatchedOnlyWhileSomeoneNeedsIt(t *testing.T) {
	t.Parallel()
	config := must(pgconn.ParseConfig(pgtest.NewDatabase(t)))
	behindHungHost(t, config)
	conn := must(connect(t, config))
	f := conn.Conn().(*followedConn).follower
	_, release := Term(conn.Conn())
	_ = conn.Close(t.Context())
	if f.stopIfUnused(); f.watch == nil {
		t.Error("the watch ended under a socket that was taken over")
	}
	release()
	if f.stopIfUnused(); f.watch != nil {
		t.Error("the watch outlives its connections")
	}
	must(connect(t, config))
}

func TestAdminWhoMayNotReadTheTimeline(t *testing.T) {
	t.Parallel()
	config := must(pgconn.ParseConfig(pgtest.NewDatabase(t)))
	role := "role_" + strings.ToLower(rand.Text())
	must(must(connect(t, config)).Exec(t.Context(), "CREATE ROLE "+role+" LOGIN PASSWORD 'right'; REVOKE EXECUTE ON FUNCTION pg_walfile_name FROM PUBLIC").ReadAll())
	config.User, config.Password = role, "right"
	behindHungHost(t, config)
	if term := must(connect(t, config)).Conn().(*followedConn).term; term.Done() == nil {
		t.Error("the host was not found to be the primary")
	}
}

func TestRepeatedHostCountsOnce(t *testing.T) {
	config := must(Parse("postgresql://admin@a:1,b:2,a:1/postgres?sslmode=prefer"))
	if hosts := Hosts(&config.ConnConfig.Config); !slices.Equal(hosts, []Host{{"a", 1}, {"b", 2}}) {
		t.Errorf("the hosts are %v", hosts)
	}
}

func TestWrongPasswordIsNamed(t *testing.T) {
	t.Parallel()
	config := must(pgconn.ParseConfig(pgtest.NewDatabase(t)))
	config.Password = "wrong"
	config.Fallbacks = []*pgconn.FallbackConfig{{Host: t.TempDir(), Port: config.Port}}
	Follow(config)
	_, err := connect(t, config)
	if refusal, ok := errors.AsType[*pgconn.PgError](err); !ok || refusal.Code != "28P01" {
		t.Errorf("got %v", err)
	}
}

func selfSigned() tls.Certificate {
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, NotAfter: time.Now().Add(time.Hour)}
	return tls.Certificate{Certificate: [][]byte{must(x509.CreateCertificate(rand.Reader, template, template, public, private))}, PrivateKey: private}
}

// refusingHost answers every login with an error, which only a client that trusts the certificate gets to see.
func refusingHost(t *testing.T, certificate tls.Certificate) net.Addr {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			_, _ = io.CopyN(io.Discard, conn, 8) // SSLRequest
			_, _ = conn.Write([]byte("S"))
			secured := tls.Server(conn, &tls.Config{Certificates: []tls.Certificate{certificate}})
			backend := pgproto3.NewBackend(secured, secured)
			_, _ = backend.ReceiveStartupMessage()
			backend.Send(&pgproto3.ErrorResponse{Severity: "FATAL", Code: "28000", Message: "reached"})
			_ = errors.Join(backend.Flush(), conn.Close())
		}
	}()
	return listener.Addr()
}

func TestParsingAgainWatchesWithAReplacedCertificate(t *testing.T) {
	t.Parallel()
	certificate, file := selfSigned(), filepath.Join(t.TempDir(), "ca.crt")
	url := fmt.Sprintf("postgresql://admin@%s,%s/postgres?sslmode=verify-full&sslrootcert=%s", refusingHost(t, certificate), refusingHost(t, certificate), file)
	var parser Parser
	connectTrusting := func(trusted tls.Certificate) error {
		if err := os.WriteFile(file, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: trusted.Certificate[0]}), 0o600); err != nil {
			t.Fatal(err)
		}
		_, err := connect(t, &must(parser.Parse(url)).ConnConfig.Config)
		return err
	}
	err := connectTrusting(selfSigned())
	if _, distrusted := errors.AsType[*tls.CertificateVerificationError](err); !distrusted {
		t.Fatalf("with another certificate: %v", err)
	}
	for deadline := time.Now().Add(30 * time.Second); !strings.Contains(fmt.Sprint(err), "reached"); err = connectTrusting(certificate) {
		if time.Now().After(deadline) {
			t.Fatalf("with the hosts' certificate: %v", err)
		}
		time.Sleep(probeInterval)
	}
}
