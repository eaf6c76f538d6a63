package manager

import (
	"context"
	"fmt"
	"net/netip"
	"time"

	"axiomdb/control/internal/fault"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/duration"
	"axiomdb/internal/names"
	"axiomdb/netpolicy"
)

const longestRuleLife = 10 * duration.Year

// NetworkRule is an entry of a project's allowlist.
type NetworkRule struct {
	ID        string       `json:"id"`
	CIDR      netip.Prefix `json:"cidr"`
	Label     string       `json:"label"`
	Ports     string       `json:"ports"`
	ExpiresAt *time.Time   `json:"expires_at"`
	CreatedBy string       `json:"created_by"`
	CreatedAt time.Time    `json:"created_at"`
}

// NewNetworkRule is a request for a rule.
type NewNetworkRule struct {
	CIDR      string     `json:"cidr"`
	Label     string     `json:"label"`
	Ports     *string    `json:"ports"`
	ExpiresAt *time.Time `json:"expires_at"`
	ExpiresIn *string    `json:"expires_in"`
}

// CurrentIP is a caller's address, and the rule that would admit it.
type CurrentIP struct {
	IP            netip.Addr   `json:"ip"`
	SuggestedCIDR netip.Prefix `json:"suggested_cidr"`
}

// CurrentIP returns the address that the request came from.
func (c Caller) CurrentIP() CurrentIP {
	return CurrentIP{IP: c.addr, SuggestedCIDR: netpolicy.HostPrefix(c.addr)}
}

// AddNetworkRule widens a project's allowlist.
func (m *Manager) AddNetworkRule(ctx context.Context, c Caller, projectID string, request NewNetworkRule) (NetworkRule, error) {
	var rule db.NetworkRule
	err := m.changeProject(ctx, c, projectID, addRule, func(tx catalog.Tx, a access) error {
		now, err := tx.Now(ctx)
		if err != nil {
			return fmt.Errorf("read clock: %w", err)
		}
		if rule, err = insertRule(ctx, tx, a, request, "", now); err != nil {
			return err
		}
		count, err := tx.CountNetworkRules(ctx, projectID)
		if err != nil {
			return fmt.Errorf("count rules: %w", err)
		}
		if count > a.limits.MaxNetworkRules {
			return tooManyRules(a, int(count-1))
		}
		return a.record(ctx, tx, ruleEvent(rule))
	})
	return describeRule(rule), err
}

// ListNetworkRules returns the rules that have not expired, oldest first.
func (m *Manager) ListNetworkRules(ctx context.Context, c Caller, projectID string, request PageRequest) (Page[NetworkRule], error) {
	if _, err := m.openProject(ctx, c, projectID, readRules); err != nil {
		return Page[NetworkRule]{}, err
	}
	p, err := m.newPager("rules/"+projectID, request)
	if err != nil {
		return Page[NetworkRule]{}, err
	}
	rows, err := m.queries.ListNetworkRules(ctx, projectID, p.after, p.rowLimit())
	if err != nil {
		return Page[NetworkRule]{}, fmt.Errorf("list rules of %s: %w", projectID, err)
	}
	return pageOf(p, rows, func(row db.NetworkRule) (NetworkRule, int64) { return describeRule(row), row.Seq }), nil
}

// RemoveNetworkRule narrows a project's allowlist, and returns the rule as it was.
func (m *Manager) RemoveNetworkRule(ctx context.Context, c Caller, projectID, ruleID string) (NetworkRule, error) {
	var rule db.NetworkRule
	err := m.changeProject(ctx, c, projectID, removeOwnRule, func(tx catalog.Tx, a access) (err error) {
		if rule, err = tx.GetNetworkRule(ctx, projectID, ruleID); err != nil {
			return lookupError(err, "rule", ruleID)
		}
		if rule.CreatedBy != c.ID() {
			if err := a.require(removeOthersRule); err != nil {
				return err
			}
		}
		if err := tx.DeleteNetworkRule(ctx, ruleID); err != nil {
			return fmt.Errorf("remove rule %s: %w", ruleID, err)
		}
		return a.record(ctx, tx, audit.NetworkRuleRemoved(ruleEvent(rule)))
	})
	return describeRule(rule), err
}

func insertFirstRules(ctx context.Context, tx catalog.Tx, a access, requests []NewNetworkRule, now time.Time) error {
	if len(requests) > int(a.limits.MaxNetworkRules) {
		return tooManyRules(a, len(requests)).At("network_rules")
	}
	for i, request := range requests {
		if _, err := insertRule(ctx, tx, a, request, fmt.Sprintf("network_rules[%d].", i), now); err != nil {
			return err
		}
	}
	return nil
}

// insertRule names the fields in its errors with path before them.
func insertRule(ctx context.Context, tx catalog.Tx, a access, request NewNetworkRule, path string, now time.Time) (db.NetworkRule, error) {
	cidr, err := netpolicy.ParseCIDR(request.CIDR)
	if err != nil {
		return db.NetworkRule{}, fault.Invalid(path+"cidr", "%v", err)
	}
	expiresAt, err := request.expiry(path, now)
	if err == nil && !cidr.IsSingleIP() {
		err = a.require(addRangeRule)
	}
	if err == nil && expiresAt == nil {
		err = a.require(addLastingRule)
	}
	if err == nil && expiresAt != nil {
		err = a.caller.checkRuleEnd(request, path, *expiresAt)
	}
	if err != nil {
		return db.NetworkRule{}, err
	}
	rule, err := tx.InsertNetworkRule(ctx, db.InsertNetworkRuleParams{
		ID: names.RuleID.New(), ProjectID: a.project.ID, CIDR: cidr, Label: request.Label,
		Ports: valueOr(request.Ports, string(netpolicy.BothPorts)), ExpiresAt: expiresAt, CreatedBy: a.caller.ID(), CreatedAt: now,
	})
	if err != nil {
		return db.NetworkRule{}, fmt.Errorf("add rule: %w", err)
	}
	return rule, nil
}

func (r NewNetworkRule) expiry(path string, now time.Time) (*time.Time, error) {
	switch {
	case r.ExpiresAt != nil && r.ExpiresIn != nil:
		return nil, fault.Invalid(path+"expires_in", "give expires_at or expires_in, not both")
	case r.ExpiresAt != nil:
		return r.ExpiresAt, checkExpiry(path+"expires_at", *r.ExpiresAt, now, longestRuleLife)
	case r.ExpiresIn == nil:
		return nil, nil
	}
	length, err := duration.ParseStrict(*r.ExpiresIn)
	if err != nil {
		return nil, fault.Invalid(path+"expires_in", "%v", err)
	}
	end := now.Add(length)
	return &end, checkExpiry(path+"expires_in", end, now, longestRuleLife)
}

// checkRuleEnd keeps a ci token from leaving an address admitted after its own end.
func (c Caller) checkRuleEnd(request NewNetworkRule, path string, end time.Time) error {
	if valueOr(c.token.Role, "") != ciRole || !end.After(c.token.ExpiresAt) {
		return nil
	}
	field := "expires_in"
	if request.ExpiresAt != nil {
		field = "expires_at"
	}
	return fault.New(fault.Forbidden, "this ci token expires at %s and cannot add a rule that outlives it: shorten %s, or ask an owner of the project",
		c.token.ExpiresAt.Format(time.RFC3339), field).At(path + field)
}

func tooManyRules(a access, current int) *fault.Error {
	return fault.New(fault.Validation, "a project holds at most %d network rules: remove some, or cover several addresses with one wider rule",
		a.limits.MaxNetworkRules).Beyond(float64(a.limits.MaxNetworkRules), float64(current))
}

func ruleEvent(row db.NetworkRule) audit.NetworkRuleAdded {
	return audit.NetworkRuleAdded{RuleID: row.ID, CIDR: row.CIDR.String(), Label: row.Label, Ports: row.Ports, ExpiresAt: row.ExpiresAt}
}

func describeRule(row db.NetworkRule) NetworkRule {
	return NetworkRule{
		ID: row.ID, CIDR: row.CIDR, Label: row.Label, Ports: row.Ports,
		ExpiresAt: row.ExpiresAt, CreatedBy: row.CreatedBy, CreatedAt: row.CreatedAt,
	}
}
