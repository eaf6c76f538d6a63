package audit

import "time"

// BackupCreated is written when a backup is asked for or falls due. If it cannot be made, BackupFailed follows.
type BackupCreated struct {
	BackupID string `json:"backup_id"`
	Slug     string `json:"slug"`
	Kind     string `json:"kind"`
}

func (BackupCreated) eventName() string { return "BACKUP_CREATED" }

// BackupFailed says why a backup could not be made or deleted.
type BackupFailed struct {
	BackupID string `json:"backup_id"`
	Slug     string `json:"slug"`
	Reason   string `json:"reason"`
}

func (BackupFailed) eventName() string { return "BACKUP_FAILED" }

// Why a backup is deleted.
const (
	BackupRequested = "requested"
	BackupExpired   = "expired"
)

// BackupDeleted is written when a deletion begins, which cannot be taken back.
type BackupDeleted struct {
	BackupID string `json:"backup_id"`
	Slug     string `json:"slug"`
	Reason   string `json:"reason"`
}

func (BackupDeleted) eventName() string { return "BACKUP_DELETED" }

// BackupDownloaded is written before the first byte is sent.
type BackupDownloaded struct {
	BackupID  string `json:"backup_id"`
	Slug      string `json:"slug"`
	SizeBytes int64  `json:"size_bytes"`
}

func (BackupDownloaded) eventName() string { return "BACKUP_DOWNLOADED" }

// PlatformRestored ends a restore of the catalog. The events between the backup and this one are lost.
type PlatformRestored struct {
	BackupTakenAt time.Time `json:"backup_taken_at"`
}

func (PlatformRestored) eventName() string { return "PLATFORM_RESTORED" }

// BranchRebuilt says that a branch's database was lost, and has been made anew. BackupID is null unless that was from a backup.
type BranchRebuilt struct {
	Slug     string  `json:"slug"`
	BackupID *string `json:"backup_id"`
	// HistoryUntil is set if it was rebuilt from its history.
	HistoryUntil *time.Time `json:"history_until,omitempty"`
}

func (BranchRebuilt) eventName() string { return "BRANCH_REBUILT" }

// ClusterRegistered names the hosts of the URL, and nothing else of it.
type ClusterRegistered struct {
	ClusterID       string   `json:"cluster_id"`
	Name            string   `json:"name"`
	Hosts           []string `json:"hosts"`
	AcceptsProjects bool     `json:"accepts_projects"`
}

func (ClusterRegistered) eventName() string { return "CLUSTER_REGISTERED" }

// ClusterUpdated has the names of the fields that changed, and the cluster as it is afterwards.
type ClusterUpdated struct {
	ClusterID       string   `json:"cluster_id"`
	Name            string   `json:"name"`
	Changed         []string `json:"changed"`
	Hosts           []string `json:"hosts"`
	AcceptsProjects bool     `json:"accepts_projects"`
}

func (ClusterUpdated) eventName() string { return "CLUSTER_UPDATED" }

// ClusterRemoved has the number of deleted projects and branches whose remains could not be dropped.
type ClusterRemoved struct {
	ClusterID string `json:"cluster_id"`
	Name      string `json:"name"`
	Leftovers int64  `json:"leftovers"`
}

func (ClusterRemoved) eventName() string { return "CLUSTER_REMOVED" }
