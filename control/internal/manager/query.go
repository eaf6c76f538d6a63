package manager

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/sqlconsole"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/duration"
	"axiomdb/internal/names"
	"axiomdb/internal/quota"
	"axiomdb/netpolicy"
)

// QueryRequest is SQL to run as one of a project's roles. It may tighten the project's limits.
type QueryRequest struct {
	SQL     string      `json:"sql"`
	Role    *names.Role `json:"role"`
	Timeout *string     `json:"timeout"`
	MaxRows *int        `json:"max_rows"`
}

func (r QueryRequest) role() names.Role { return valueOr(r.Role, names.ReadOnly) }

// RunQuery admits a query as the gateway would admit a login of its role from the caller's
// address. It records the query first, so that no SQL runs without a trace.
func (m *Manager) RunQuery(ctx context.Context, c Caller, branchID string, request QueryRequest) (Visit[*sqlconsole.Result], error) {
	var visit Visit[*sqlconsole.Result]
	leave := func() {}
	role := request.role()
	err := m.changeBranch(ctx, c, branchID, runQuery, func(tx catalog.Tx, a access) error {
		if err := admitLogin(ctx, tx, a, role); err != nil {
			return err
		}
		query, err := request.within(a)
		if err != nil {
			return err
		}
		if query.ReadOnly, err = admitUnderQuota(a, role, request.SQL); err != nil {
			return err
		}
		admitted, place, err := newVisit(m, a, func(ctx context.Context, login logins) (*sqlconsole.Result, error) {
			return explainResult(sqlconsole.Run(ctx, login(a.branch, role), query))
		})
		if err != nil {
			return err
		}
		visit, leave = admitted, place
		return a.record(ctx, tx, audit.QueryRun{Slug: a.branch.Slug, Role: string(role), SQLBytes: len(request.SQL)})
	})
	if err != nil {
		leave()
	}
	return visit, err
}

// ReplayQuery runs the query of a role that cannot write again, since no result is kept.
func (m *Manager) ReplayQuery(ctx context.Context, c Caller, branchID string, request QueryRequest) (Visit[*sqlconsole.Result], error) {
	if request.role() == names.ReadOnly {
		return m.RunQuery(ctx, c, branchID, request)
	}
	return nil, fault.New(fault.InvalidState,
		"the query with this %s was started before, and results are not kept: look at the data to see what it did, or use a new key to run it again", IdempotencyHeader)
}

func admitLogin(ctx context.Context, tx catalog.Tx, a access, role names.Role) error {
	if !slices.Contains(a.caller.databaseRoles(), role) {
		return fault.New(fault.Forbidden, "this token opens the branch as %s, and may not run SQL as %s", *a.caller.token.Role, role).At("role")
	}
	if err := admitAddress(ctx, tx, a, role); err != nil {
		return err
	}
	return requireOpen(ctx, tx.Queries, a.caller, a.branch, "queried")
}

// admitUnderQuota reports whether the SQL is to run read-only, unless the quota refuses it.
func admitUnderQuota(a access, role names.Role, sql string) (readOnly bool, err error) {
	verdict := quota.Decide(quota.State(a.project.QuotaState), quota.Client{
		OnMain: a.branch.Protected, ExemptUntil: valueOr(a.branch.QuotaExemptUntil, time.Time{}),
		GrewWhileBlocked: a.branch.GrewWhileBlocked, DirectOwner: role == names.Owner,
	}, a.caller.seenAt)
	if verdict == quota.Allow {
		return false, nil
	}
	work := quota.WorkOf(sqlconsole.Verbs(sql))
	if verdict.Permits(work, true) {
		return work != quota.Frees, nil
	}
	used := storageUsedGiB(a.project)
	return false, fault.New(fault.StorageQuotaExceeded,
		"the project uses %.3f GiB, over twice its quota of %v, so its child branches are closed: "+
			"raise storage_quota_gib, delete or reset a branch, or free some space as the role owner",
		used, a.project.StorageQuotaGib).Beyond(a.project.StorageQuotaGib, used)
}

func admitAddress(ctx context.Context, tx catalog.Tx, a access, role names.Role) error {
	rows, err := tx.ListRoutedRules(ctx, []string{a.project.ID})
	if err != nil {
		return fmt.Errorf("read network rules: %w", err)
	}
	rules := make([]netpolicy.Rule, len(rows))
	for i, row := range rows {
		rules[i] = netpolicy.Rule{CIDR: row.CIDR, Ports: netpolicy.Ports(row.Ports), ExpiresAt: valueOr(row.ExpiresAt, time.Time{})}
	}
	port, ports := netpolicy.Pooled, netpolicy.RuntimePort
	if role == names.Owner {
		port, ports = netpolicy.Direct, netpolicy.DirectPort
	}
	if netpolicy.Compile(netpolicy.Mode(a.project.NetworkMode), rules).Admit(a.caller.addr, port, a.caller.seenAt).Admitted() {
		return nil
	}
	return fault.New(fault.Forbidden, "the project's network policy does not admit %s on the %s port, which is that of the role %s: add a rule for it with ports %s or both",
		a.caller.addr, port, role, ports)
}

func (r QueryRequest) within(a access) (sqlconsole.Query, error) {
	longest, most := time.Duration(a.limits.QueryTimeoutSeconds)*time.Second, a.limits.MaxQueryRows
	query := sqlconsole.Query{SQL: r.SQL, MaxRows: valueOr(r.MaxRows, most)}
	var err error
	query.Timeout, err = duration.ParseStrict(valueOr(r.Timeout, duration.Format(longest)))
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
