package audit

import "time"

// PlatformRestored ends a restore of the catalog. The events between the backup and this one are lost.
type PlatformRestored struct {
	BackupTakenAt time.Time `json:"backup_taken_at"`
}

func (PlatformRestored) eventName() string { return "PLATFORM_RESTORED" }

// BranchRebuilt says that a branch's database was lost, and has been made anew. BackupID is null for an empty one.
type BranchRebuilt struct {
	Slug     string  `json:"slug"`
	BackupID *string `json:"backup_id"`
}

func (BranchRebuilt) eventName() string { return "BRANCH_REBUILT" }
