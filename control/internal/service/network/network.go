// Package network keeps each project's allowlist.
package network

import (
	"context"
	"fmt"
	"net/netip"
	"time"

	"axiomdb/control/internal/access"
	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/idempotency"
	"axiomdb/control/internal/input"
	"axiomdb/control/internal/paging"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/duration"
	"axiomdb/internal/names"
	"axiomdb/netpolicy"
)

const longestRuleLife = 10 * duration.Year

// Service holds the rules of allowlists.
type Service struct {
	Queries *db.Queries
	Cursors *paging.Cursors
	Guard   *access.Guard
}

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

// AddNetworkRule widens a project's allowlist.
func (s *Service) AddNetworkRule(ctx context.Context, c access.Caller, projectID string, request NewNetworkRule) (NetworkRule, error) {
	var rule db.NetworkRule
	err := s.Guard.ChangeProject(ctx, c, projectID, access.AddRule, func(tx catalog.Tx, a access.Grant) error {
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
		if count > a.Limits.MaxNetworkRules {
			return tooManyRules(a, int(count-1))
		}
		return a.Record(ctx, tx, RuleEvent(rule))
	})
	return Describe(rule), err
}

// ListNetworkRules returns the rules that have not expired, oldest first.
func (s *Service) ListNetworkRules(ctx context.Context, c access.Caller, projectID string, request paging.Request) (paging.Page[NetworkRule], error) {
	if _, err := s.Guard.OpenProject(ctx, c, projectID, access.ReadRules); err != nil {
		return paging.Page[NetworkRule]{}, err
	}
	p, err := s.Cursors.NewPager("rules/"+projectID, request)
	if err != nil {
		return paging.Page[NetworkRule]{}, err
	}
	rows, err := s.Queries.ListNetworkRules(ctx, projectID, p.After, p.RowLimit())
	if err != nil {
		return paging.Page[NetworkRule]{}, fmt.Errorf("list rules of %s: %w", projectID, err)
	}
	return paging.PageOf(p, rows, func(row db.NetworkRule) (NetworkRule, int64) { return Describe(row), row.Seq }), nil
}

// RemoveNetworkRule narrows a project's allowlist, and returns the rule as it was.
func (s *Service) RemoveNetworkRule(ctx context.Context, c access.Caller, projectID, ruleID string) (NetworkRule, error) {
	var rule db.NetworkRule
	err := s.Guard.ChangeProject(ctx, c, projectID, access.RemoveOwnRule, func(tx catalog.Tx, a access.Grant) (err error) {
		if rule, err = tx.GetNetworkRule(ctx, projectID, ruleID); err != nil {
			return access.LookupError(err, "rule", ruleID)
		}
		if rule.CreatedBy != c.ID() {
			if err := a.Require(access.RemoveOthersRule); err != nil {
				return err
			}
		}
		if err := tx.DeleteNetworkRule(ctx, ruleID); err != nil {
			return fmt.Errorf("remove rule %s: %w", ruleID, err)
		}
		return a.Record(ctx, tx, audit.NetworkRuleRemoved(RuleEvent(rule)))
	})
	return Describe(rule), err
}

func InsertFirstRules(ctx context.Context, tx catalog.Tx, a access.Grant, requests []NewNetworkRule, now time.Time) error {
	if len(requests) > int(a.Limits.MaxNetworkRules) {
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
func insertRule(ctx context.Context, tx catalog.Tx, a access.Grant, request NewNetworkRule, path string, now time.Time) (db.NetworkRule, error) {
	cidr, err := netpolicy.ParseCIDR(request.CIDR)
	if err != nil {
		return db.NetworkRule{}, fault.Invalid(path+"cidr", "%v", err)
	}
	expiresAt, err := request.expiry(path, now)
	if err == nil && !cidr.IsSingleIP() {
		err = a.Require(access.AddRangeRule)
	}
	if err == nil && expiresAt == nil {
		err = a.Require(access.AddLastingRule)
	}
	if err == nil && expiresAt != nil {
		err = checkRuleEnd(a.Caller, request, path, *expiresAt)
	}
	if err != nil {
		return db.NetworkRule{}, err
	}
	rule, err := tx.InsertNetworkRule(ctx, db.InsertNetworkRuleParams{
		ID: names.RuleID.New(), ProjectID: a.Project.ID, CIDR: cidr, Label: request.Label,
		Ports: input.Or(request.Ports, string(netpolicy.BothPorts)), ExpiresAt: expiresAt, CreatedBy: a.Caller.ID(), CreatedAt: now,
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
		return r.ExpiresAt, input.CheckExpiry(path+"expires_at", *r.ExpiresAt, now, longestRuleLife)
	}
	return input.ExpiryIn(path+"expires_in", r.ExpiresIn, now, longestRuleLife)
}

// checkRuleEnd keeps a ci token from leaving an address admitted after its own end.
func checkRuleEnd(c access.Caller, request NewNetworkRule, path string, end time.Time) error {
	if input.Or(c.Token.Role, "") != access.CIRole || !end.After(c.Token.ExpiresAt) {
		return nil
	}
	field := "expires_in"
	if request.ExpiresAt != nil {
		field = "expires_at"
	}
	return fault.New(fault.Forbidden, "this ci token expires at %s and cannot add a rule that outlives it: shorten %s, or ask an owner of the project",
		c.Token.ExpiresAt.Format(time.RFC3339), field).At(path + field)
}

func tooManyRules(a access.Grant, current int) *fault.Error {
	return fault.New(fault.Validation, "a project holds at most %d network rules: remove some, or cover several addresses with one wider rule",
		a.Limits.MaxNetworkRules).Beyond(float64(a.Limits.MaxNetworkRules), float64(current))
}

func RuleEvent(row db.NetworkRule) audit.NetworkRuleAdded {
	return audit.NetworkRuleAdded{RuleID: row.ID, CIDR: row.CIDR.String(), Label: row.Label, Ports: row.Ports, ExpiresAt: row.ExpiresAt}
}

func Describe(row db.NetworkRule) NetworkRule {
	return NetworkRule{
		ID: row.ID, CIDR: row.CIDR, Label: row.Label, Ports: row.Ports,
		ExpiresAt: row.ExpiresAt, CreatedBy: row.CreatedBy, CreatedAt: row.CreatedAt,
	}
}

// ReplayNetworkRule returns the rule that was added.
func (s *Service) ReplayNetworkRule(ctx context.Context, c access.Caller, projectID string, earlier idempotency.Outcome) (NetworkRule, error) {
	if _, err := s.Guard.OpenProject(ctx, c, projectID, access.AddRule); err != nil {
		return NetworkRule{}, err
	}
	rule, err := s.Queries.GetNetworkRule(ctx, projectID, earlier.ResourceID)
	return Describe(rule), idempotency.ReplayError(err, earlier)
}
