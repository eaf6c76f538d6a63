package client

import (
	"strings"
	"time"
)

// The types here have the fields that axm reads. A null time is the zero time.

// Identity is who a token stands for.
type Identity struct {
	Original
	ID        string    `json:"id"`
	Kind      string    `json:"kind"`
	Name      string    `json:"name"`
	Email     string    `json:"email"`
	Admin     bool      `json:"admin"`
	Role      string    `json:"role"`
	ProjectID string    `json:"project_id"`
	BranchID  string    `json:"branch_id"`
	TokenID   string    `json:"token_id"`
	ExpiresAt time.Time `json:"expires_at"`
}

// Project is one application in one environment.
type Project struct {
	Original
	ID              string            `json:"id"`
	Name            string            `json:"name"`
	AppKey          string            `json:"app_key"`
	Env             string            `json:"env"`
	Status          string            `json:"status"`
	Failure         string            `json:"failure"`
	DefaultLifespan string            `json:"default_lifespan"`
	MaxBranches     int               `json:"max_branches"`
	BranchCount     int               `json:"branch_count"`
	NetworkMode     string            `json:"network_mode"`
	StorageQuotaGiB float64           `json:"storage_quota_gib"`
	StorageUsedGiB  float64           `json:"storage_used_gib"`
	QuotaState      string            `json:"quota_state"`
	PoolMode        string            `json:"pool_mode"`
	PoolSize        int               `json:"pool_size"`
	Tags            map[string]string `json:"tags"`
	CopyTables      []string          `json:"copy_tables"`
	Hosting         string            `json:"hosting"`
	BranchHosting   string            `json:"branch_hosting"`
	PostgresVersion int               `json:"postgres_version"`
	SleepAfter      string            `json:"sleep_after"`
	MainSleeps      bool              `json:"main_sleeps"`
	HistoryDays     int               `json:"history_days"`
	CreatedAt       time.Time         `json:"created_at"`
	LastActivityAt  time.Time         `json:"last_activity_at"`
}

// FullName is how people name the project: shop/prod.
func (p Project) FullName() string { return p.AppKey + "/" + p.Env }

// Branch is one database of a project.
type Branch struct {
	Original
	ID                 string            `json:"id"`
	ProjectID          string            `json:"project_id"`
	Slug               string            `json:"slug"`
	Status             string            `json:"status"`
	Failure            string            `json:"failure"`
	Warnings           []string          `json:"warnings"`
	DatabaseName       string            `json:"database_name"`
	SourceID           string            `json:"source_branch_id"`
	Copy               string            `json:"copy"`
	CopyMethod         string            `json:"copy_method"`
	Holds              string            `json:"holds"`
	Hosting            string            `json:"hosting"`
	ServerState        string            `json:"server_state"`
	Settings           map[string]string `json:"pg_settings"`
	Lifespan           string            `json:"lifespan"`
	Protected          bool              `json:"protected"`
	History            bool              `json:"history"`
	LogicalReplication bool              `json:"logical_replication"`
	StorageBytes       *int64            `json:"storage_bytes"`
	OwnBytes           *int64            `json:"own_bytes"`
	ExpiresAt          time.Time         `json:"expires_at"`
	CreatedAt          time.Time         `json:"created_at"`
}

// ProjectName is the FullName of the branch's project. It comes from the database's name,
// because a branch token cannot read its project.
func (b Branch) ProjectName() string {
	project := strings.TrimSuffix(strings.TrimPrefix(b.DatabaseName, "sq_"), "_br_"+b.Slug)
	cut := strings.LastIndexByte(project, '_')
	return project[:max(cut, 0)] + "/" + project[cut+1:]
}

// FullName is how people name the branch from anywhere: shop/prod/add-coupons.
func (b Branch) FullName() string { return b.ProjectName() + "/" + b.Slug }

// Credentials open a branch. A URL is empty if the caller may not have it.
type Credentials struct {
	Original
	DatabaseURL    string `json:"database_url"`
	DirectURL      string `json:"direct_url"`
	ReadonlyURL    string `json:"readonly_url"`
	OwnerPooledURL string `json:"owner_pooled_url"`
	Shared         bool   `json:"shared"`

	// Only after a rotation.
	RotatedRoles      []string  `json:"rotated_roles"`
	PreviousExpiresAt time.Time `json:"previous_expires_at"`
}

// Rule admits a range of addresses to a project.
type Rule struct {
	Original
	ID        string    `json:"id"`
	CIDR      string    `json:"cidr"`
	Label     string    `json:"label"`
	Ports     string    `json:"ports"`
	CreatedBy string    `json:"created_by"`
	ExpiresAt time.Time `json:"expires_at"`
}
