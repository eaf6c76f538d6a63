// Package pgurl reads the URL of a catalog or a cluster, which may list several hosts.
package pgurl

import (
	"errors"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

// Host is one server of a URL. Name is a folder for a Unix socket.
type Host struct {
	Name string
	Port uint16
}

// Parse returns a configuration that follows the primary, as Follow describes.
func Parse(url string) (*pgxpool.Config, error) { return new(Parser).Parse(url) }

// Parser is for whoever reads one URL again and again. It is not safe for concurrent use.
type Parser struct {
	url      string
	follower *follower
}

// Parse keeps what is known of the hosts for as long as the URL stays the same, so that a new configuration
// does not go back to a replaced primary. From then on they are watched with the URL's files as they are now.
func (p *Parser) Parse(url string) (*pgxpool.Config, error) {
	if !strings.HasPrefix(url, "postgresql://") && !strings.HasPrefix(url, "postgres://") {
		return nil, errors.New("the URL must start with postgresql://")
	}
	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		if parseErr, ok := errors.AsType[*pgconn.ParseConfigError](err); ok {
			parseErr.ConnString = "the URL" // pgx cannot always find the password in a malformed one.
		}
		return nil, err
	}
	if hosts := Hosts(&config.ConnConfig.Config); url != p.url || !slices.Equal(hosts, p.follower.hosts) {
		p.url, p.follower = url, &follower{hosts: hosts}
	}
	p.follower.follow(&config.ConnConfig.Config)
	return config, nil
}

// Hosts names each host once. pgx lists one for each TLS mode, and a URL may repeat it.
func Hosts(config *pgconn.Config) []Host {
	hosts := []Host{{config.Host, config.Port}}
	for _, fallback := range config.Fallbacks {
		if host := (Host{fallback.Host, fallback.Port}); !slices.Contains(hosts, host) {
			hosts = append(hosts, host)
		}
	}
	return hosts
}

// Narrow leaves config only one of its hosts. If it follows the primary,
// it then connects only while that host is the primary.
func Narrow(config *pgconn.Config, host Host) {
	ways := append([]*pgconn.FallbackConfig{{Host: config.Host, Port: config.Port, TLSConfig: config.TLSConfig}}, config.Fallbacks...)
	ways = slices.DeleteFunc(ways, func(way *pgconn.FallbackConfig) bool { return Host{way.Host, way.Port} != host })
	config.Host, config.Port, config.TLSConfig, config.Fallbacks = host.Name, host.Port, ways[0].TLSConfig, ways[1:]
}
