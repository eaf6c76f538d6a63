package policy

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"axiomdb/control/internal/access"
	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/paging"
	"axiomdb/control/internal/strictjson"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/limits"
)

// PolicyPatch holds new policy values by name, as decoded JSON. A nil one restores the default.
type PolicyPatch map[string]any

// UpdatePlatformPolicy changes the platform's values, and returns them all.
func (s *Service) UpdatePlatformPolicy(ctx context.Context, c access.Caller, patch PolicyPatch) (paging.Page[PolicyValue], error) {
	var page paging.Page[PolicyValue]
	if err := c.RequireAdmin("change policy values"); err != nil {
		return page, err
	}
	err := catalog.InTx(ctx, s.Catalog, func(tx catalog.Tx) error {
		if err := access.LockProjectList(ctx, tx); err != nil {
			return err
		}
		projectIDs, err := tx.LockUndeletedProjects(ctx)
		if err != nil {
			return fmt.Errorf("lock projects: %w", err)
		}
		if err := patch.apply(ctx, tx, c, "", append([]string{""}, projectIDs...)); err != nil {
			return err
		}
		page, err = s.listPolicy(ctx, tx.Queries, "", paging.Request{})
		return err
	})
	return page, err
}

// UpdateProjectPolicy changes one project's values, and returns them all.
func (s *Service) UpdateProjectPolicy(ctx context.Context, c access.Caller, projectID string, patch PolicyPatch) (paging.Page[PolicyValue], error) {
	var page paging.Page[PolicyValue]
	err := s.Guard.ChangeProject(ctx, c, projectID, access.SeeProject, func(tx catalog.Tx, _ access.Grant) (err error) {
		if err := c.RequireAdmin("change policy values"); err != nil {
			return err
		}
		if err := patch.apply(ctx, tx, c, projectID, []string{projectID}); err != nil {
			return err
		}
		page, err = s.listPolicy(ctx, tx.Queries, projectID, paging.Request{})
		return err
	})
	return page, err
}

// apply changes the values of scope, which reach those in affected. Both spell the platform as "".
func (p PolicyPatch) apply(ctx context.Context, tx catalog.Tx, c access.Caller, scope string, affected []string) error {
	listed, err := readPolicy(ctx, tx.Queries, scope)
	if err != nil {
		return err
	}
	before, err := catalog.LimitsOfProjects(ctx, tx.Queries, affected)
	if err != nil {
		return err
	}
	for _, name := range slices.Sorted(maps.Keys(p)) {
		if err := storePolicyValue(ctx, tx, scope, name, p[name]); err != nil {
			return err
		}
	}
	after, err := catalog.LimitsOfProjects(ctx, tx.Queries, affected)
	if err != nil {
		return err
	}
	for _, id := range affected {
		if err := p.checkOrder(id, after[id]); err != nil {
			return err
		}
	}
	if err := followBranchCeilings(ctx, tx, before, after); err != nil {
		return err
	}
	return recordPolicyChange(ctx, tx, c, scope, listed)
}

func storePolicyValue(ctx context.Context, tx catalog.Tx, scope, name string, value any) error {
	policy, err := findPolicy(scope, name)
	if err != nil {
		return err
	}
	var projectID *string
	if scope != "" {
		projectID = &scope
	}
	if value == nil {
		return tx.DeletePolicyValue(ctx, projectID, name)
	}
	if err := policy.Check(value); err != nil {
		refusal := fault.Invalid(name, "%v, or null for its default", err)
		if number, ok := value.(float64); ok && policy.Choices == nil && (number < policy.Min || number > policy.Max) {
			return refusal.Beyond(min(max(number, policy.Min), policy.Max), number)
		}
		return refusal
	}
	if value == 0.0 {
		value = 0 // JSON's -0 would not be read back as a whole number.
	}
	text, err := json.Marshal(value)
	if err != nil {
		return fmt.Errorf("encode %s: %w", name, err)
	}
	return tx.SetPolicyValue(ctx, projectID, name, text)
}

func findPolicy(scope, name string) (limits.Policy, error) {
	var known []string
	for _, policy := range new(limits.Defaults()).Policies() {
		applies := scope == "" || !policy.PlatformOnly
		switch {
		case policy.Name == name && applies:
			return policy, nil
		case policy.Name == name:
			return policy, fault.Invalid(name, "%s is one value for the whole platform: change it at /v1/policy", name)
		case applies:
			known = append(known, policy.Name)
		}
	}
	field := strictjson.Path{name}.String()
	return limits.Policy{}, fault.Invalid(field, "%s is not a policy value: the known ones are %s", field, strings.Join(known, ", "))
}

func (p PolicyPatch) checkOrder(scope string, values limits.Values) error {
	conflict := values.Conflict(scope == "")
	if conflict == nil {
		return nil
	}
	field := conflict.Lower
	if _, named := p[field]; !named {
		field = conflict.Upper
	}
	return fault.Invalid(field, "%s (%v) would be above %s (%v) for %s: change them together",
		conflict.Lower, conflict.LowerValue, conflict.Upper, conflict.UpperValue, cmp.Or(scope, "the platform"))
}

// followBranchCeilings moves the max_branches of projects that sat at their old ceiling or are above the new one.
func followBranchCeilings(ctx context.Context, tx catalog.Tx, before, after map[string]limits.Values) error {
	type move struct{ from, to int32 }
	moves := map[move][]string{}
	for id, values := range after {
		if m := (move{before[id].MaxBranches, values.MaxBranches}); m.from != m.to {
			moves[m] = append(moves[m], id)
		}
	}
	for m, projectIDs := range moves {
		if err := tx.FollowBranchCeiling(ctx, m.to, projectIDs, m.from); err != nil {
			return fmt.Errorf("move max_branches: %w", err)
		}
	}
	return nil
}

// recordPolicyChange counts a value that was set to what it inherited as changed, since it no longer follows.
func recordPolicyChange(ctx context.Context, tx catalog.Tx, c access.Caller, scope string, before []PolicyValue) error {
	after, err := readPolicy(ctx, tx.Queries, scope)
	if err != nil {
		return err
	}
	event := audit.PolicyUpdated{Old: map[string]any{}, New: map[string]any{}}
	for i, old := range before {
		if old.Value != after[i].Value || old.Source != after[i].Source {
			event.Old[old.Name], event.New[old.Name] = old.Value, after[i].Value
		}
	}
	if len(event.New) == 0 {
		return nil
	}
	return audit.Record(ctx, tx, c.Actor(), audit.Subject{ProjectID: scope}, event)
}
