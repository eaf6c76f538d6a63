package cluster

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"axiomdb/internal/pg/pgurl"
)

const defaultConnectTimeout = 10 * time.Second

// address is an admin URL in the two forms that reach the same server: pgx's
// for our connections and libpq's for PostgreSQL's programs.
type address struct {
	config *pgxpool.Config
	libpq  map[string]string // holds no secret
}

func parseAddress(adminURL string) (address, error) {
	config, err := pgurl.Parse(adminURL)
	if err != nil {
		return address{}, fmt.Errorf("read the cluster URL: %w", err)
	}
	_, rawQuery, _ := strings.Cut(adminURL, "?")
	conn := &config.ConnConfig.Config
	if conn.Database == "" {
		conn.Database = "postgres"
	}
	if conn.ConnectTimeout == 0 {
		conn.ConnectTimeout = defaultConnectTimeout
	}

	libpq := map[string]string{"connect_timeout": strconv.Itoa(int(conn.ConnectTimeout.Seconds()))}
	if len(pgurl.Hosts(conn)) > 1 {
		libpq["target_session_attrs"] = "primary"
	}
	for pair := range strings.SplitSeq(rawQuery, "&") {
		key, escaped, _ := strings.Cut(pair, "=")
		switch key {
		case "sslmode", "sslrootcert", "sslcert", "sslkey", "sslsni", "sslnegotiation", "channel_binding":
			if libpq[key], err = url.PathUnescape(escaped); err != nil {
				return address{}, fmt.Errorf("read %s in the cluster URL: %w", key, err)
			}
		case "sslpassword":
			return address{}, errors.New("the cluster URL has sslpassword, which would show on pg_dump's command line: use a key file without a passphrase")
		}
	}
	return address{config: config, libpq: libpq}, nil
}

func (a address) hosts() []pgurl.Host { return pgurl.Hosts(&a.config.ConnConfig.Config) }

// only narrows the address to one of its hosts.
func (a address) only(host pgurl.Host) address {
	a.config, a.libpq = a.config.Copy(), maps.Clone(a.libpq)
	pgurl.Narrow(&a.config.ConnConfig.Config, host)
	a.libpq["host"], a.libpq["port"] = host.Name, strconv.Itoa(int(host.Port))
	return a
}

// dialUntil returns a dialer whose connections are cut, and which makes no more, once life ends.
func dialUntil(life context.Context, dial pgconn.DialFunc) pgconn.DialFunc {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		if life.Err() != nil {
			return nil, &net.OpError{Op: "dial", Net: network, Err: net.ErrClosed}
		}
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		defer context.AfterFunc(life, cancel)()
		conn, err := dial(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return socket{conn, context.AfterFunc(life, func() { _ = conn.Close() })}, nil
	}
}

type socket struct {
	net.Conn
	forget func() bool
}

func (s socket) Close() error {
	s.forget()
	return s.Conn.Close()
}
