package manager

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/limits"
)

// The sources of a policy value, weakest first.
const (
	fromDefault  = "default"
	fromPlatform = "platform"
	fromProject  = "project"
)

// PolicyValue is a limit as it applies to the platform or to one project.
type PolicyValue struct {
	Name        string   `json:"name"`
	Description string   `json:"description"`
	Value       any      `json:"value"`
	Source      string   `json:"source"`
	Default     any      `json:"default"` // what null restores
	Min         *float64 `json:"min,omitempty"`
	Max         *float64 `json:"max,omitempty"`
	Choices     []string `json:"choices,omitempty"`

	position int64
}

// PlatformLimits returns the platform's values in force. It is for the API's own use.
func (m *Manager) PlatformLimits(ctx context.Context) (limits.Values, error) {
	return catalog.Limits(ctx, m.queries, "")
}

// ListPlatformPolicy returns the values of every project that has none of its own.
func (m *Manager) ListPlatformPolicy(ctx context.Context, c Caller, request PageRequest) (Page[PolicyValue], error) {
	if err := c.RequireAdmin("read policy values"); err != nil {
		return Page[PolicyValue]{}, err
	}
	return m.listPolicy(ctx, m.queries, "", request)
}

// ListProjectPolicy returns the values in force for one project.
func (m *Manager) ListProjectPolicy(ctx context.Context, c Caller, projectID string, request PageRequest) (Page[PolicyValue], error) {
	if _, err := m.openProject(ctx, c, projectID, seeProject); err != nil {
		return Page[PolicyValue]{}, err
	}
	if err := c.RequireAdmin("read policy values"); err != nil {
		return Page[PolicyValue]{}, err
	}
	return m.listPolicy(ctx, m.queries, projectID, request)
}

func (m *Manager) listPolicy(ctx context.Context, queries *db.Queries, projectID string, request PageRequest) (Page[PolicyValue], error) {
	p, err := m.newPager("policy/"+projectID, request)
	if err != nil {
		return Page[PolicyValue]{}, err
	}
	values, err := readPolicy(ctx, queries, projectID)
	values = slices.DeleteFunc(values, func(value PolicyValue) bool { return value.position <= p.after })
	return pageOf(p, values, func(value PolicyValue) (PolicyValue, int64) { return value, value.position }), err
}

// readPolicy describes a project's values, or the platform's if projectID is empty.
func readPolicy(ctx context.Context, queries *db.Queries, projectID string) ([]PolicyValue, error) {
	rows, err := queries.ListPolicyValues(ctx, []string{projectID})
	if err != nil {
		return nil, fmt.Errorf("read policy values: %w", err)
	}
	inForce, inherited, sources := limits.Defaults(), limits.Defaults(), map[string]string{}
	for _, row := range rows {
		inForce.Override(row.Name, row.Value)
		sources[row.Name] = fromProject
		if row.ProjectID == nil {
			sources[row.Name] = fromPlatform
			if projectID != "" {
				inherited.Override(row.Name, row.Value)
			}
		}
	}
	var values []PolicyValue
	defaults := inherited.Policies()
	for i, policy := range inForce.Policies() {
		if policy.PlatformOnly && projectID != "" {
			continue
		}
		value := PolicyValue{
			Name: policy.Name, Description: policy.Description, Value: policy.Value(), Source: cmp.Or(sources[policy.Name], fromDefault),
			Default: defaults[i].Value(), Choices: policy.Choices, position: int64(i + 1),
		}
		if policy.Choices == nil && !policy.IsList {
			value.Min, value.Max = &policy.Min, &policy.Max
		}
		values = append(values, value)
	}
	return values, nil
}
