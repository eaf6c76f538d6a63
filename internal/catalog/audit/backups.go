package audit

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
