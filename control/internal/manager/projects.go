package manager

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"axiomdb/control/internal/fault"
	"axiomdb/internal/catalog/db"
)

const bytesPerGiB = 1 << 30

// Project is one application in one environment.
type Project struct {
	ID     string `json:"id"`
	AppKey string `json:"app_key"`
	Env    string `json:"env"`
	Status string `json:"status"`
	Settings
	Team           []TeamMember `json:"team"`
	ClusterID      string       `json:"cluster_id"`
	StorageUsedGiB float64      `json:"storage_used_gib"`
	QuotaState     string       `json:"quota_state"`
	BranchCount    int32        `json:"branch_count"`
	Failure        *string      `json:"failure,omitempty"`
	LastActivityAt time.Time    `json:"last_activity_at"`
	CreatedBy      string       `json:"created_by"`
	CreatedAt      time.Time    `json:"created_at"`
	UpdatedAt      time.Time    `json:"updated_at"`
}

// ProjectFilter selects projects. Each of Tags is key:value, and all must match.
type ProjectFilter struct {
	PageRequest
	Env    *string  `json:"env"`
	Status *string  `json:"status"`
	Tags   []string `json:"tags"`
}

// GetProject returns one project, also a deleted one.
func (m *Manager) GetProject(ctx context.Context, c Caller, id string) (Project, error) {
	a, err := m.openProject(ctx, c, id, readProject)
	if err != nil {
		return Project{}, err
	}
	return describeProject(ctx, m.queries, a.project)
}

// ListProjects returns the caller's projects, oldest first.
func (m *Manager) ListProjects(ctx context.Context, c Caller, filter ProjectFilter) (Page[Project], error) {
	memberID, projectID, err := c.visibleProjects()
	if err != nil {
		return Page[Project]{}, err
	}
	p, err := m.newPager("projects", filter.PageRequest)
	if err != nil {
		return Page[Project]{}, err
	}
	tags, satisfiable, err := parseTagFilters(filter.Tags)
	if err != nil || !satisfiable {
		return Page[Project]{Data: []Project{}}, err
	}
	rows, err := m.queries.ListProjects(ctx, db.ListProjectsParams{
		After: p.after, RowLimit: p.rowLimit(), Member: memberID, ID: projectID, Env: filter.Env, Status: filter.Status, Tags: tags,
	})
	if err != nil {
		return Page[Project]{}, fmt.Errorf("list projects: %w", err)
	}
	details, err := loadProjectDetails(ctx, m.queries, rows...)
	if err != nil {
		return Page[Project]{}, err
	}
	return pageOf(p, rows, func(row db.Project) (Project, int64) { return details.describe(row), row.Seq }), nil
}

// parseTagFilters returns the JSON object that a project's tags must contain, or nil
// for any. No project satisfies two values for one key.
func parseTagFilters(filters []string) (object []byte, satisfiable bool, err error) {
	if len(filters) == 0 {
		return nil, true, nil
	}
	tags, satisfiable := db.Tags{}, true
	for _, filter := range filters {
		key, value, ok := strings.Cut(filter, ":")
		if !ok || key == "" {
			return nil, false, fault.Invalid("tags", "tags must be key:value, such as team:payments, not %s", fault.Quote(filter))
		}
		if earlier, repeated := tags[key]; repeated && earlier != value {
			satisfiable = false
		}
		tags[key] = value
	}
	object, err = json.Marshal(tags)
	return object, satisfiable, err
}

// projectDetails is what other tables add to some projects, by project id.
type projectDetails struct {
	teams    map[string][]TeamMember
	branches map[string]int32
}

func loadProjectDetails(ctx context.Context, queries *db.Queries, rows ...db.Project) (projectDetails, error) {
	details := projectDetails{teams: map[string][]TeamMember{}, branches: map[string]int32{}}
	ids := make([]string, len(rows))
	for i, row := range rows {
		ids[i] = row.ID
		details.teams[row.ID] = []TeamMember{}
	}
	members, err := queries.ListTeams(ctx, ids)
	if err != nil {
		return details, fmt.Errorf("read teams: %w", err)
	}
	for _, row := range members {
		details.teams[row.ProjectID] = append(details.teams[row.ProjectID], TeamMember{UserID: row.UserID, Role: row.Role})
	}
	counts, err := queries.CountBranches(ctx, ids)
	if err != nil {
		return details, fmt.Errorf("count branches: %w", err)
	}
	for _, row := range counts {
		details.branches[row.ProjectID] = row.Branches
	}
	return details, nil
}

func (d projectDetails) describe(row db.Project) Project {
	return Project{
		ID: row.ID, AppKey: row.AppKey, Env: row.Env, Status: row.Status, Settings: settingsOf(row),
		Team: d.teams[row.ID], ClusterID: row.ClusterID, StorageUsedGiB: storageUsedGiB(row), QuotaState: row.QuotaState, BranchCount: d.branches[row.ID],
		Failure: row.Failure, LastActivityAt: row.LastActivityAt, CreatedBy: row.CreatedBy, CreatedAt: row.CreatedAt, UpdatedAt: row.UpdatedAt,
	}
}

func describeProject(ctx context.Context, queries *db.Queries, row db.Project) (Project, error) {
	details, err := loadProjectDetails(ctx, queries, row)
	return details.describe(row), err
}

func storageUsedGiB(row db.Project) float64 { return float64(row.StorageUsedBytes) / bytesPerGiB }
