package workers

import (
	"net"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"axiomdb/e2e/harness"
	"axiomdb/internal/embedded"
)

// relay is the network between the programs and one host.
type relay struct {
	net.Listener
	route atomic.Pointer[route]
}

// route leads to a server's socket. Its connections hang, and never close, once the relay has another.
type route struct{ socket string }

// newRelay hangs until leadTo is called.
func newRelay(t *testing.T) *relay {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	r := &relay{Listener: listener}
	r.hang()
	var open []net.Conn
	var accepting sync.WaitGroup
	accepting.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			open = append(open, client)
			via := r.route.Load()
			if server, err := net.Dial("unix", via.socket); err == nil {
				open = append(open, server)
				go r.carry(via, client, server)
				go r.carry(via, server, client)
			}
		}
	})
	t.Cleanup(func() {
		_ = listener.Close()
		accepting.Wait()
		for _, conn := range open {
			_ = conn.Close()
		}
	})
	return r
}

func (r *relay) carry(via *route, from, to net.Conn) {
	buffer := make([]byte, 32<<10)
	for {
		n, err := from.Read(buffer)
		if r.route.Load() != via {
			return
		}
		if _, writeErr := to.Write(buffer[:n]); err != nil || writeErr != nil {
			_ = to.Close()
			return
		}
	}
}

func (r *relay) hang() { r.route.Store(&route{}) }

func (r *relay) leadTo(t *testing.T, server *embedded.Cluster) {
	r.route.Store(&route{filepath.Join(harness.ParseURL(t, server.URL("postgres")).Query().Get("host"), ".s.PGSQL.5432")})
}

// urlVia returns the superuser's URL with the relays as its hosts.
func urlVia(t *testing.T, server *embedded.Cluster, database string, relays ...*relay) string {
	var hosts []string
	for _, r := range relays {
		hosts = append(hosts, r.Addr().String())
	}
	return "postgresql://" + harness.ParseURL(t, server.URL(database)).User.String() + "@" + strings.Join(hosts, ",") + "/" + database + "?sslmode=disable"
}
