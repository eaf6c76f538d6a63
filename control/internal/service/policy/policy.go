// Package policy reads and changes the limits of the platform and of each project.
package policy

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5/pgxpool"

	"axiomdb/control/internal/access"
	"axiomdb/control/internal/paging"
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

// Service holds the rules of policy values.
type Service struct {
	Catalog *pgxpool.Pool
	Queries *db.Queries
	Cursors *paging.Cursors
	Guard   *access.Guard
}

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
func (s *Service) PlatformLimits(ctx context.Context) (limits.Values, error) {
	return catalog.Limits(ctx, s.Queries, "")
}

// ListPlatformPolicy returns the values of every project that has none of its own.
func (s *Service) ListPlatformPolicy(ctx context.Context, c access.Caller, request paging.Request) (paging.Page[PolicyValue], error) {
	if err := c.RequireAdmin("read policy values"); err != nil {
		return paging.Page[PolicyValue]{}, err
	}
	return s.listPolicy(ctx, s.Queries, "", request)
}

// ListProjectPolicy returns the values in force for one project.
func (s *Service) ListProjectPolicy(ctx context.Context, c access.Caller, projectID string, request paging.Request) (paging.Page[PolicyValue], error) {
	if _, err := s.Guard.OpenProject(ctx, c, projectID, access.SeeProject); err != nil {
		return paging.Page[PolicyValue]{}, err
	}
	if err := c.RequireAdmin("read policy values"); err != nil {
		return paging.Page[PolicyValue]{}, err
	}
	return s.listPolicy(ctx, s.Queries, projectID, request)
}

func (s *Service) listPolicy(ctx context.Context, queries *db.Queries, projectID string, request paging.Request) (paging.Page[PolicyValue], error) {
	p, err := s.Cursors.NewPager("policy/"+projectID, request)
	if err != nil {
		return paging.Page[PolicyValue]{}, err
	}
	values, err := readPolicy(ctx, queries, projectID)
	values = slices.DeleteFunc(values, func(value PolicyValue) bool { return value.position <= p.After })
	return paging.PageOf(p, values, func(value PolicyValue) (PolicyValue, int64) { return value, value.position }), err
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
