package main

import (
	"context"
	"errors"
	"syscall"

	"axiomdb/bench/internal/results"
)

func (s *suite) measureDedicatedQueries(ctx context.Context, h host, into *results.Cell) error {
	var paths []path
	add := func(side string, of credentials) error {
		login, err := parseLogin(of.DatabaseURL)
		paths = append(paths, path{name: side, login: login, port: h.pooledPort, pid: h.pid})
		return err
	}
	dedicated, err := h.createDataSource(ctx, h.axiomd, megabytesPerScale)
	if err != nil {
		return err
	}
	shared, err := h.createDataSource(ctx, h.axiomd, megabytesPerScale, `"hosting": "shared"`)
	if err != nil {
		return err
	}
	child, err := h.createDataBranch(ctx, dedicated.project)
	if err != nil {
		return err
	}
	if err := errors.Join(add(gatewaySide, dedicated.Credentials), add(childSide, child.Credentials), add(sharedSide, shared.Credentials)); err != nil {
		return err
	}
	return s.compareSelects(ctx, h.stage, paths, into)
}

func (s *suite) compareSelects(ctx context.Context, st *stage, paths []path, into *results.Cell) (err error) {
	syscall.Sync()
	into.Seconds = s.seconds
	into.Sides, err = st.compare(ctx, s.window(), paths, func(p path) load {
		return pgbench{clients: usualClients, protocol: "simple"}.on(st, p, s.window())
	})
	return err
}

func (s *suite) measureHostPort(ctx context.Context, st *stage, into *results.Cell) error {
	daemon, err := st.startAxiomd(ctx, append(st.server.axiomdEnvironment(), "AXIOMDB_HOST_DIR="+st.file("host")))
	if err != nil {
		return err
	}
	source, err := st.createDataSource(ctx, daemon, megabytesPerScale, `"hosting": "dedicated"`)
	if err != nil {
		return err
	}
	login, loginErr := parseLogin(source.Credentials.DatabaseURL)
	program, programErr := absoluteProgram(st.axiomd)
	ports, err := freePorts(1)
	if err := errors.Join(loginErr, programErr, err); err != nil {
		return err
	}
	apart := path{name: "A separate gateway", login: login, port: ports[0]}
	gateway := st.command(nil, program, append([]string{"gateway"}, st.gatewayFlags(st.file("gateway"), apart.port)...)...)
	gateway.Env = append(gateway.Env, st.server.axiomdEnvironment()...)
	if apart.pid, err = st.serve(ctx, gateway, func() error { return execute(ctx, apart.url(), "SELECT") }); err != nil {
		return err
	}
	return s.compareSelects(ctx, st, []path{{name: gatewaySide, login: login, port: daemon.pooledPort, pid: daemon.pid}, apart}, into)
}
