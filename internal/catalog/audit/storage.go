package audit

// ProjectQuotaStateChanged holds the two states, and the figures that led to the new one.
type ProjectQuotaStateChanged struct {
	Old              string  `json:"old"`
	New              string  `json:"new"`
	StorageUsedBytes int64   `json:"storage_used_bytes"`
	StorageQuotaGiB  float64 `json:"storage_quota_gib"`
}

func (ProjectQuotaStateChanged) eventName() string { return "PROJECT_QUOTA_STATE_CHANGED" }

// Why a scratch database is deleted.
const (
	ScratchRequested     = "requested"
	ScratchUnused        = "unused"
	ScratchBranchDeleted = "branch_deleted"
)

// ScratchDatabaseDeleted is written when the drop is queued.
type ScratchDatabaseDeleted struct {
	Name      string `json:"name"`
	SizeBytes int64  `json:"size_bytes"`
	Reason    string `json:"reason"`
}

func (ScratchDatabaseDeleted) eventName() string { return "SCRATCH_DATABASE_DELETED" }

// ScratchDatabaseDeletionFailed says why a scratch database is still there.
type ScratchDatabaseDeletionFailed struct {
	Name   string `json:"name"`
	Reason string `json:"reason"`
}

func (ScratchDatabaseDeletionFailed) eventName() string { return "SCRATCH_DATABASE_DELETION_FAILED" }
