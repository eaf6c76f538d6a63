package servers

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/clusters"
	"axiomdb/internal/pg/pgtest"
	"axiomdb/internal/secrets"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

const serverID = "srv_01AbC"

// fakeHost has one server, which is the test cluster.
type fakeHost struct {
	cluster *pgx.ConnConfig

	mu      sync.Mutex
	wakes   []Wake
	mishaps []func() (net.Conn, error) // what the next dials get instead
}

func (*fakeHost) ID() string       { return "host_a" }
func (*fakeHost) FolderID() string { return "folder a" }

func (h *fakeHost) Dial(ctx context.Context, id string, wake Wake) (net.Conn, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.wakes = append(h.wakes, wake); id != serverID {
		return nil, ErrNotHere
	}
	if len(h.mishaps) > 0 && wake != NoWake {
		next := h.mishaps[0]
		h.mishaps = h.mishaps[1:]
		return next()
	}
	network, address := pgconn.NetworkAddress(h.cluster.Host, h.cluster.Port)
	return new(net.Dialer).DialContext(ctx, network, address)
}

func (h *fakeHost) plan(mishaps ...func() (net.Conn, error)) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.mishaps = mishaps
}

func (h *fakeHost) dials() []Wake {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Clone(h.wakes)
}

func failing(err error) func() (net.Conn, error) {
	return func() (net.Conn, error) { return nil, err }
}

// closing is a server that reads a startup message, says this SQLSTATE if any, and hangs up.
func closing(code string) func() (net.Conn, error) {
	return func() (net.Conn, error) {
		client, server := net.Pipe()
		go func() {
			defer server.Close()
			if _, err := pgproto3.NewBackend(server, server).ReceiveStartupMessage(); err == nil && code != "" {
				refuse(server, code, "not now")
			}
		}()
		return client, nil
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newKey() *secrets.MasterKey { return must(secrets.ParseMasterKey(secrets.GenerateMasterKey())) }

// startHost serves a fakeHost's port, and returns the way to its server from another process.
func startHost(t *testing.T) (*fakeHost, *Dedicated) {
	host, key := &fakeHost{cluster: must(pgx.ParseConfig(pgtest.URL("postgres")))}, newKey()
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	var serving sync.WaitGroup
	t.Cleanup(serving.Wait)
	serving.Go(func() {
		if err := Serve(t.Context(), listener, key, host, slog.New(slog.DiscardHandler)); err != nil {
			t.Error(err)
		}
	})
	route := catalog.HostRoute{ID: host.ID(), FolderID: host.FolderID(), Address: listener.Addr().String()}
	return host, Resolver{Clusters: clusters.Registry{Key: key}}.Dedicated(serverID, route)
}

func eachWay(t *testing.T, test func(*testing.T, *fakeHost, *Dedicated)) {
	t.Run("in process", func(t *testing.T) {
		host, server := startHost(t)
		server.local, server.host.Address = host, ""
		test(t, host, server)
	})
	t.Run("at the port", func(t *testing.T) {
		host, server := startHost(t)
		test(t, host, server)
	})
}

func (h *fakeHost) connect(t *testing.T, server *Dedicated) (*pgx.Conn, error) {
	config := must(server.Config())
	config.User, config.Password = h.cluster.User, h.cluster.Password
	conn, err := server.Connect(t.Context(), MayWake, config)
	if err == nil {
		t.Cleanup(func() { conn.Close(context.Background()) })
	}
	return conn, err
}

func TestALoginWakesAndItsCancelDoesNot(t *testing.T) {
	eachWay(t, func(t *testing.T, host *fakeHost, server *Dedicated) {
		conn := must(host.connect(t, server))
		running := conn.PgConn().Exec(t.Context(), "SELECT pg_sleep(30)")
		done := make(chan error)
		go func() { done <- running.Close() }()
		var err error
		for err == nil { // A cancel that comes before the query has started is ignored.
			if err := conn.PgConn().CancelRequest(t.Context()); err != nil {
				t.Fatal(err)
			}
			select {
			case err = <-done:
			case <-time.After(100 * time.Millisecond):
			}
		}
		if pgErr, ok := errors.AsType[*pgconn.PgError](err); !ok || pgErr.Code != "57014" {
			t.Errorf("the query ended with %v", err)
		}
		if got := slices.Compact(host.dials()); !slices.Equal(got, []Wake{MayWake, NoWake}) {
			t.Errorf("the host was asked for %v", got)
		}
	})
}

func TestALoginOutlastsAServerThatStopsAndStarts(t *testing.T) {
	eachWay(t, func(t *testing.T, host *fakeHost, server *Dedicated) {
		host.plan(closing("57P01"), closing("57P03"), closing(""), failing(syscall.ECONNREFUSED), failing(syscall.ENOENT))
		if _, err := host.connect(t, server); err != nil {
			t.Error(err)
		}
	})
}

func TestTheHostsRefusalsArriveAsTheyAre(t *testing.T) {
	eachWay(t, func(t *testing.T, host *fakeHost, server *Dedicated) {
		for _, reason := range []error{ErrAsleep, ErrNoMemory, ErrNotHere, ErrFailed} {
			host.plan(failing(errors.Join(reason, io.EOF)))
			if _, err := host.connect(t, server); !errors.Is(err, reason) {
				t.Errorf("got %v, want %v", err, reason)
			}
		}
	})
}

func TestThePortJoinsOnlyOurProgramsAndTheCatalogsFolder(t *testing.T) {
	host, server := startHost(t)
	replaced, otherKey, noAddress := *server, *server, *server
	replaced.local, replaced.host.FolderID = host, "folder b"
	otherKey.key = newKey()
	noAddress.host.Address = ""
	for server, want := range map[*Dedicated]error{&replaced: ErrNotHere, &otherKey: errHostDown, &noAddress: ErrNoAddress} {
		if _, err := host.connect(t, server); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}

	for name, certificates := range map[string][]tls.Certificate{
		"no certificate": nil,
		"another key's":  must(clientTLS(newKey())).Certificates,
		"a host's":       must(hostTLS(server.key, host.FolderID())).Certificates,
	} {
		config := must(clientTLS(server.key))
		config.ServerName, config.Certificates = serverName(serverID, MayWake, host.FolderID()), certificates
		stream := tls.Client(must(net.Dial("tcp", server.host.Address)), config)
		err := startTLS(stream)
		if err == nil {
			_, err = readAnswer(stream)
		}
		if stream.Close(); err == nil {
			t.Errorf("a client with %s was answered", name)
		}
	}
	if dials := host.dials(); len(dials) > 0 {
		t.Errorf("the host was asked for %v", dials)
	}
}
