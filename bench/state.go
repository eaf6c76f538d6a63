package main

import (
	"context"
	"fmt"

	"axiomdb/bench/internal/results"
)

const (
	plainSide    = "No such functions"
	statefulSide = "With functions"

	statefulFunctions = `
		CREATE FUNCTION use_tenant(n int) RETURNS text LANGUAGE sql AS $$SELECT set_config('app.tenant', n::text, false)$$;
		CREATE FUNCTION stage() RETURNS void LANGUAGE plpgsql AS 'BEGIN CREATE TEMP TABLE staged (n int); LISTEN staged; END';
		CREATE FUNCTION audit() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN EXECUTE format('SET app.last = %L', TG_OP); RETURN NULL; END$$;
		CREATE TRIGGER audit AFTER UPDATE ON pgbench_accounts EXECUTE FUNCTION audit()`

	useTenantOnce = `\if :runs = 0
SELECT use_tenant(:client_id);
\set runs 1
\endif
`
)

func (s *suite) stateCells() []cell {
	against := func(name, work, script string) cell {
		return cell{
			name: "state/" + name, work: fmt.Sprintf("pgbench -S -c %d on a database whose functions leave state, %s, against one without", mostClients, work),
			targets: []results.Target{{Metric: results.Throughput, Of: statefulSide, Against: plainSide, Bound: 0.7, AtLeast: true}},
			measure: func(ctx context.Context, st *stage, into *results.Cell) error {
				return s.measureState(ctx, st, into, script)
			}, addsDatabases: true,
		}
	}
	return []cell{
		against("present", "which the selects do not call", selectAccount),
		against("tenants", "where each client has set a tenant of its own through one", useTenantOnce+selectAccount),
	}
}

func (s *suite) measureState(ctx context.Context, st *stage, into *results.Cell, script string) error {
	if err := st.createTables(ctx); err != nil {
		return err
	}
	daemon, err := st.startAxiomd(ctx, st.server.axiomdEnvironment())
	if err != nil {
		return err
	}
	copied, err := daemon.createDataBranch(ctx, st.project)
	if err != nil {
		return err
	}
	if err := execute(ctx, copied.Credentials.DirectURL, statefulFunctions); err != nil {
		return err
	}
	st.stopProxies()

	plain, err := st.startGateway(ctx, sharedPool(), into)
	if err != nil {
		return err
	}
	stateful := plain
	if stateful.login, err = parseLogin(copied.Credentials.DatabaseURL); err != nil {
		return err
	}
	plain.name, stateful.name = plainSide, statefulSide
	if err := fillPools(ctx, plain, stateful); err != nil {
		return err
	}
	scripts := map[string]string{plainSide: selectAccount, statefulSide: script}
	into.Seconds = s.seconds
	into.Sides, err = st.compare(ctx, s.window(), []path{stateful, plain}, func(p path) load {
		return pgbench{clients: mostClients, protocol: "simple", script: scripts[p.name]}.on(st, p, s.window())
	})
	return err
}
