package main

import (
	"bytes"
	"context"
	"crypto/sha256"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"axiomdb/bench/internal/results"
)

// openSSLSettings hold libpq, PostgreSQL and PgBouncer to the cipher that Go prefers, and that Go cannot be
// told to avoid. P-256 is the only key exchange that PostgreSQL offers before version 18.
const openSSLSettings = `openssl_conf = init
[init]
ssl_conf = ssl
[ssl]
system_default = defaults
[defaults]
Ciphersuites = TLS_AES_128_GCM_SHA256
Groups = P-256
`

// clientConfig gives our own clients the key exchange of openSSLSettings.
func clientConfig(url string) (*pgconn.Config, error) {
	config, err := pgconn.ParseConfig(url)
	if err == nil {
		config.ConnectTimeout = startTimeout
		config.TLSConfig.CurvePreferences = []tls.CurveID{tls.CurveP256}
	}
	return config, err
}

// verifyEqual logs in on each path, and fails unless all show the same conditions and the wanted pool.
func (st *stage) verifyEqual(ctx context.Context, wanted pool, paths ...path) (*results.Conditions, error) {
	var common results.Conditions
	for i, p := range paths {
		seen, err := st.observe(ctx, p)
		if err != nil {
			return nil, fmt.Errorf("inspect %s: %w", p.name, err)
		}
		if p.pid == 0 {
			// Clients are its backends, so it has neither a pool nor a second socket.
			seen.BackendSocket, p.pool = common.BackendSocket, wanted
		}
		seen.PoolMode, seen.PoolSize = p.pool.mode, p.pool.size
		switch {
		case p.pool != wanted:
			return nil, fmt.Errorf("%s has the pool %v, not %v", p.name, p.pool, wanted)
		case i > 0 && seen != common:
			return nil, fmt.Errorf("the comparison would be unfair:\n  %s: %+v\n  %s: %+v", paths[0].name, common, p.name, seen)
		}
		common = seen
	}
	return &common, nil
}

func (st *stage) observe(ctx context.Context, p path) (seen results.Conditions, err error) {
	config, err := clientConfig(p.url())
	if err != nil {
		return seen, err
	}
	var received bytes.Buffer
	config.BuildFrontend = func(r io.Reader, w io.Writer) *pgproto3.Frontend {
		return pgproto3.NewFrontend(io.TeeReader(r, &received), w)
	}
	conn, err := pgconn.ConnectConfig(ctx, config)
	if err != nil {
		return seen, err
	}
	defer conn.Close(ctx)

	challenge := regexp.MustCompile(`,s=[^,]+,i=(\d+)`).FindSubmatch(received.Bytes())
	secured, ok := conn.Conn().(*tls.Conn)
	if challenge == nil || !ok {
		return seen, errors.New("the login did not use both TLS and SCRAM")
	}
	if seen.SCRAMIterations, err = strconv.Atoi(string(challenge[1])); err != nil {
		return seen, err
	}
	state := secured.ConnectionState()
	cipher := tls.CipherSuiteName(state.CipherSuite)
	seen.TLS = fmt.Sprintf("%s with %s and %s", tls.VersionName(state.Version), cipher, state.CurveID)
	seen.Certificate = fmt.Sprintf("SHA-256 %x", sha256.Sum256(state.PeerCertificates[0].Raw))

	answer, err := conn.Exec(ctx, `SELECT current_database() || ' on the server started at ' || extract(epoch FROM pg_postmaster_start_time()),
		CASE WHEN inet_server_addr() IS NULL THEN 'Unix' ELSE 'TCP' END`).ReadAll()
	if err != nil {
		return seen, err
	}
	seen.Server, seen.BackendSocket = string(answer[0].Rows[0][0]), string(answer[0].Rows[0][1])

	// pgbench negotiates through libpq, which could come to another result.
	info, err := st.runClient(ctx, "psql", "-X", "-c", `\conninfo`, p.url())
	if err == nil && !strings.Contains(info, cipher) {
		err = fmt.Errorf("libpq does not use %s:\n%s", cipher, info)
	}
	return seen, err
}
