package audit

// BranchReset is written when a reset is asked for. If the old content stays, BranchResetFailed follows.
type BranchReset struct {
	Slug           string `json:"slug"`
	SourceBranchID string `json:"source_branch_id"`
	Copy           string `json:"copy"`
	JobID          string `json:"job_id"`
}

func (BranchReset) eventName() string { return "BRANCH_RESET" }

// BranchResetFailed says why a branch has kept its content.
type BranchResetFailed struct {
	Slug   string `json:"slug"`
	JobID  string `json:"job_id"`
	Reason string `json:"reason"`
}

func (BranchResetFailed) eventName() string { return "BRANCH_RESET_FAILED" }

// BranchRestored is written when a restore in place is asked for. If the old content stays, BranchRestoreFailed follows.
type BranchRestored struct {
	Slug     string `json:"slug"`
	BackupID string `json:"backup_id"`
	JobID    string `json:"job_id"`
}

func (BranchRestored) eventName() string { return "BRANCH_RESTORED" }

// BranchRestoreFailed has the keys of BranchResetFailed.
type BranchRestoreFailed BranchResetFailed

func (BranchRestoreFailed) eventName() string { return "BRANCH_RESTORE_FAILED" }

// ExtensionInstalled is written when an extension is asked for. If it cannot be installed, ExtensionFailed follows.
type ExtensionInstalled struct {
	Slug      string  `json:"slug"`
	Extension string  `json:"extension"`
	Schema    *string `json:"schema"`
	JobID     string  `json:"job_id"`
}

func (ExtensionInstalled) eventName() string { return "EXTENSION_INSTALLED" }

// ExtensionFailed says why an extension was not installed.
type ExtensionFailed struct {
	Slug      string `json:"slug"`
	Extension string `json:"extension"`
	Reason    string `json:"reason"`
}

func (ExtensionFailed) eventName() string { return "EXTENSION_FAILED" }
