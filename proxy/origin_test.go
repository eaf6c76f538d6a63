package proxy_test

import (
	"context"
	"io"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/pires/go-proxyproto"

	"axiomdb/netpolicy"
	"axiomdb/proxy"
)

func trusting(network string) proxy.Config {
	return proxy.Config{TrustedProxies: []netip.Prefix{netip.MustParsePrefix(network)}}
}

func proxyHeader(version byte, client string) string {
	source := net.TCPAddrFromAddrPort(netip.AddrPortFrom(netip.MustParseAddr(client), 1000))
	return string(must(proxyproto.HeaderProxyFromAddrs(version, source, &net.TCPAddr{IP: source.IP, Port: 15432}).Format()))
}

// headedConn sends a header in one packet with the client's first bytes, as a balancer may.
type headedConn struct {
	net.Conn
	header string
}

func (c *headedConn) Write(p []byte) (int, error) {
	_, err := io.WriteString(c.Conn, c.header+string(p))
	c.header = ""
	return len(p), err
}

func (f *fixture) connectAfter(header string, port netpolicy.Port, settings ...string) (*pgconn.PgConn, error) {
	return f.connectOver(&headedConn{Conn: f.dial(port).conn, header: header}, port, settings...)
}

func (f *fixture) connectOver(conn net.Conn, port netpolicy.Port, settings ...string) (*pgconn.PgConn, error) {
	config := must(pgconn.ParseConfig(f.dsn(port, settings...)))
	config.DialFunc = func(context.Context, string, string) (net.Conn, error) { return conn, nil }
	return pgconn.ConnectConfig(f.ctx(), config)
}

func TestPolicySeesTheClientBehindATrustedBalancer(t *testing.T) {
	onPaths(t, paths[:2], trusting("127.0.0.0/8"), func(f *fixture, port netpolicy.Port) {
		for version, client := range map[byte]string{1: "2001:db8:1111:2222:3333:4444:5555:6666", 2: "203.0.113.7"} {
			_, err := f.connectAfter(proxyHeader(version, client), port)
			f.expectError(err, "28000", client, "15432")

			f.change(func(p *proxy.Project) {
				p.Policy = allow(netpolicy.HostPrefix(netip.MustParseAddr(client)).String(), netpolicy.BothPorts, time.Time{})
			})
			for _, negotiation := range []string{"postgres", "direct"} {
				conn := must(f.connectAfter(proxyHeader(version, client), port, "sslnegotiation="+negotiation))
				f.expect(conn, "SELECT 1", "1")
				clients := f.gateway.Connections("proj_test", "br_main")
				if got := clients[len(clients)-1].Address.String(); got != client {
					f.Errorf("the list shows %s, want %s", got, client)
				}
				f.leave(conn)
			}
			_, err = f.tryConnect(port)
			f.expectError(err, "28000", "127.0.0.1")
		}
	})
}

func TestProxyHeaderFromElsewhereCountsForNothing(t *testing.T) {
	t.Parallel()
	f := start(t, trusting("10.0.0.0/8"))
	for _, version := range []byte{1, 2} {
		client := f.dial(direct)
		must(io.WriteString(client.conn, proxyHeader(version, "10.0.0.1")))
		client.expectMessages("08P01", "end")
	}
	f.awaitMetric(2, "refusals_total", "untrusted_proxy")
}

func TestBalancerMaySpeakForItself(t *testing.T) {
	t.Parallel()
	f := start(t, trusting("127.0.0.1/32"))
	for _, header := range []string{"", "PROXY UNKNOWN\r\n", "\r\n\r\n\x00\r\nQUIT\n\x20\x00\x00\x00"} {
		check := f.dial(pooled)
		must(io.WriteString(check.conn, header))
		_ = check.conn.(*net.TCPConn).CloseWrite()
		check.expectMessages("end")
		f.leave(must(f.connectAfter(header, pooled)))
	}
	f.awaitMetric(-1, "refusals_total") // No such series.
}

func TestClientCannotAddAHeaderOfItsOwn(t *testing.T) {
	t.Parallel()
	f := start(t, trusting("127.0.0.0/8"))
	client := f.dial(direct)
	must(io.WriteString(client.conn, proxyHeader(2, "127.0.0.9")+"PROX"))
	client.expectMessages("08P01", "end")
}
