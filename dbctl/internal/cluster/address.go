package cluster

import (
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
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
	if !strings.HasPrefix(adminURL, "postgresql://") && !strings.HasPrefix(adminURL, "postgres://") {
		return address{}, errors.New("the cluster URL must start with postgresql://")
	}
	// Not pgurl.Parse, whose connections move from host to host.
	config, err := pgxpool.ParseConfig(adminURL)
	if err != nil {
		if parseErr, ok := errors.AsType[*pgconn.ParseConfigError](err); ok {
			parseErr.ConnString = "the cluster URL" // pgx cannot always find the password in a malformed URL.
		}
		return address{}, err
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
		conn.ValidateConnect = pgconn.ValidateConnectTargetSessionAttrsPrimary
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
	conn := &a.config.ConnConfig.Config
	ways := append([]*pgconn.FallbackConfig{{Host: conn.Host, Port: conn.Port, TLSConfig: conn.TLSConfig}}, conn.Fallbacks...)
	ways = slices.DeleteFunc(ways, func(way *pgconn.FallbackConfig) bool { return way.Host != host.Name || way.Port != host.Port })
	conn.Host, conn.Port, conn.TLSConfig, conn.Fallbacks = host.Name, host.Port, ways[0].TLSConfig, ways[1:]
	a.libpq["host"], a.libpq["port"] = host.Name, strconv.Itoa(int(host.Port))
	return a
}
