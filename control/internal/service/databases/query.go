package databases

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"axiomdb/control/internal/access"
	"axiomdb/control/internal/branchdb"
	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/idempotency"
	"axiomdb/control/internal/input"
	"axiomdb/control/internal/sqlconsole"
	"axiomdb/control/internal/storage"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/duration"
	"axiomdb/internal/names"
	"axiomdb/netpolicy"
)

// QueryRequest is SQL to run as one of a project's roles. It may tighten the project's limits.
type QueryRequest struct {
	SQL     string      `json:"sql"`
	Role    *names.Role `json:"role"`
	Timeout *string     `json:"timeout"`
	MaxRows *int        `json:"max_rows"`
}

func (r QueryRequest) role() names.Role { return input.Or(r.Role, names.ReadOnly) }

// RunQuery admits a query as the gateway would admit a login of its role from the caller's
// address. It records the query first, so that no SQL runs without a trace.
func (s *Service) RunQuery(ctx context.Context, c access.Caller, branchID string, request QueryRequest) (branchdb.Call[*sqlconsole.Result], error) {
	var call branchdb.Call[*sqlconsole.Result]
	release := func() {}
	role := request.role()
	err := s.Guard.ChangeBranch(ctx, c, branchID, access.RunQuery, func(tx catalog.Tx, a access.Grant) error {
		if err := admitLogin(ctx, tx, a, role); err != nil {
			return err
		}
		query, err := request.within(a)
		if err != nil {
			return err
		}
		if query.ReadOnly, err = storage.AdmitSQL(a, role, sqlconsole.Verbs(request.SQL)); err != nil {
			return err
		}
		admitted, releaseSlot, err := branchdb.Admit(s.Dialer, a, func(ctx context.Context, login branchdb.Logins) (*sqlconsole.Result, error) {
			return explainResult(sqlconsole.Run(ctx, login(a.Branch, role), query))
		})
		if err != nil {
			return err
		}
		call, release = admitted, releaseSlot
		return a.Record(ctx, tx, audit.QueryRun{Slug: a.Branch.Slug, Role: string(role), SQLBytes: len(request.SQL)})
	})
	if err != nil {
		release()
	}
	return call, err
}

// ReplayQuery runs the query of a role that cannot write again, since no result is kept.
func (s *Service) ReplayQuery(ctx context.Context, c access.Caller, branchID string, request QueryRequest) (branchdb.Call[*sqlconsole.Result], error) {
	if request.role() == names.ReadOnly {
		return s.RunQuery(ctx, c, branchID, request)
	}
	return nil, fault.New(fault.InvalidState,
		"the query with this %s was started before, and results are not kept: look at the data to see what it did, or use a new key to run it again", idempotency.Header)
}

func admitLogin(ctx context.Context, tx catalog.Tx, a access.Grant, role names.Role) error {
	if !slices.Contains(a.Caller.DatabaseRoles(), role) {
		return fault.New(fault.Forbidden, "this token opens the branch as %s, and may not run SQL as %s", *a.Caller.Token.Role, role).At("role")
	}
	if err := admitAddress(ctx, tx, a, role); err != nil {
		return err
	}
	return access.RequireOpen(ctx, tx.Queries, a.Caller, a.Branch, "queried")
}

func admitAddress(ctx context.Context, tx catalog.Tx, a access.Grant, role names.Role) error {
	rows, err := tx.ListRoutedRules(ctx, []string{a.Project.ID})
	if err != nil {
		return fmt.Errorf("read network rules: %w", err)
	}
	rules := make([]netpolicy.Rule, len(rows))
	for i, row := range rows {
		rules[i] = netpolicy.Rule{CIDR: row.CIDR, Ports: netpolicy.Ports(row.Ports), ExpiresAt: input.Or(row.ExpiresAt, time.Time{})}
	}
	port, ports := netpolicy.Pooled, netpolicy.RuntimePort
	if role == names.Owner {
		port, ports = netpolicy.Direct, netpolicy.DirectPort
	}
	if netpolicy.Compile(netpolicy.Mode(a.Project.NetworkMode), rules).Admit(a.Caller.Addr, port, a.Caller.Now).Admitted() {
		return nil
	}
	return fault.New(fault.Forbidden, "the project's network policy does not admit %s on the %s port, which is that of the role %s: add a rule for it with ports %s or both",
		a.Caller.Addr, port, role, ports)
}

func (r QueryRequest) within(a access.Grant) (sqlconsole.Query, error) {
	longest, most := time.Duration(a.Limits.QueryTimeoutSeconds)*time.Second, a.Limits.MaxQueryRows
	query := sqlconsole.Query{SQL: r.SQL, MaxRows: input.Or(r.MaxRows, most)}
	var err error
	query.Timeout, err = duration.ParseStrict(input.Or(r.Timeout, duration.Format(longest)))
	switch {
	case err != nil:
		return query, fault.Invalid("timeout", "%v", err)
	case query.Timeout == 0 || query.Timeout > longest:
		return query, fault.Invalid("timeout", "timeout must be from 1ms to %s, the project's query_timeout_seconds", duration.Format(longest))
	case query.MaxRows > most:
		return query, fault.Invalid("max_rows", "max_rows must be at most %d, the project's max_query_rows", most).Beyond(float64(most), float64(query.MaxRows))
	}
	return query, nil
}

// explainResult makes SQL that failed an error of the request, which still says what ran before it.
func explainResult(result *sqlconsole.Result, err error) (*sqlconsole.Result, error) {
	if refusal, ok := errors.AsType[*sqlconsole.InputError](err); ok {
		return nil, fault.Invalid("sql", "%v", refusal)
	}
	if err != nil || result.Error == nil {
		return result, err
	}
	failure := fault.Invalid("sql", "%s (SQLSTATE %s)", result.Error.Message, result.Error.Code)
	failure.Result = result
	return nil, failure
}
