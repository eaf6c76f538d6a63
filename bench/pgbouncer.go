package main

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"strings"

	"github.com/jackc/pgx/v5"

	"axiomdb/bench/internal/results"
)

const pgBouncerFile = `[databases]
%s = host=%s port=%d
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = %d
unix_socket_dir =
auth_file = users.txt
stats_users = %s
client_tls_cert_file = server.crt
client_tls_key_file = server.key
%s
`

// pgBouncerSettings follow its manual: stored SCRAM secrets, and no logging of
// connections. A pkt_buf above 8192 makes TLS records on which pgbench hangs.
func pgBouncerSettings(p pool, tracksStatements bool) []string {
	settings := []string{
		"auth_type = scram-sha-256", "client_tls_sslmode = require",
		"pool_mode = " + p.mode, fmt.Sprint("default_pool_size = ", p.size), "max_client_conn = 1000000", "listen_backlog = 4096",
		"pkt_buf = 8192", "log_connections = 0", "log_disconnections = 0", "log_stats = 0",
	}
	if tracksStatements {
		settings = append(settings, "max_prepared_statements = 200")
	}
	return settings
}

// findPgBouncer also looks where Debian puts it, which is not on an ordinary user's PATH.
func findPgBouncer() string {
	if found, err := exec.LookPath("pgbouncer"); err == nil {
		return found
	}
	return "/usr/sbin/pgbouncer"
}

// pgBouncer is a build of it.
type pgBouncer struct {
	program          string
	tracksStatements bool // It has prepared statements in transaction mode.
}

func inspectPgBouncer(ctx context.Context, program string) (b pgBouncer, err error) {
	if b.program, err = absoluteProgram(program); err != nil {
		return b, err
	}
	version, err := versionOf(ctx, b.program)
	if err != nil {
		return b, err
	}
	b.tracksStatements, err = tracksStatements(version)
	return b, err
}

func tracksStatements(version string) (bool, error) {
	var major, minor int
	if _, err := fmt.Sscanf(version, "PgBouncer %d.%d", &major, &minor); err != nil {
		return false, fmt.Errorf("%q is not a version of PgBouncer", version)
	}
	return major > 1 || minor >= 21, nil
}

func (st *stage) startPgBouncer(ctx context.Context, p pool, into *results.Cell) (path, error) {
	ports, err := freePorts(1)
	if err != nil {
		return path{}, err
	}
	way := path{name: pgBouncerSide, login: st.pgBouncerLogin, port: ports[0]}
	settings := pgBouncerSettings(p, st.pgbouncer.tracksStatements)
	into.Settings[pgBouncerSide] = settings
	if err := errors.Join(
		st.write("users.txt", fmt.Sprintf("%q %q\n", way.role, way.secret)),
		st.write("pgbouncer.ini", fmt.Sprintf(pgBouncerFile, way.database, st.server.socketDir, st.server.port, way.port, way.role, strings.Join(settings, "\n"))),
	); err != nil {
		return path{}, err
	}
	way.pid, err = st.serve(ctx, st.command(st.account, st.pgbouncer.program, "pgbouncer.ini"), func() (err error) {
		way.pool, err = reportedPool(ctx, way)
		return err
	})
	if err != nil {
		return path{}, fmt.Errorf("start PgBouncer: %w", err)
	}
	return way, nil
}

// reportedPool asks PgBouncer's console.
func reportedPool(ctx context.Context, bouncer path) (p pool, err error) {
	bouncer.database = "pgbouncer"
	console, err := pgx.Connect(ctx, bouncer.url())
	if err != nil {
		return p, err
	}
	defer console.Close(ctx)
	shown, err := console.PgConn().Exec(ctx, "SHOW CONFIG").ReadAll()
	if err != nil {
		return p, err
	}
	settings := map[string]string{}
	for _, row := range shown[0].Rows {
		settings[string(row[0])] = string(row[1])
	}
	p.mode = settings["pool_mode"]
	_, err = fmt.Sscan(settings["default_pool_size"], &p.size)
	return p, err
}
