package audit

import (
	"maps"
	"net/netip"
	"time"

	"axiomdb/internal/catalog/db"
)

// BranchCreated is written when a branch is asked for. If it cannot be made, BranchFailed follows.
type BranchCreated struct {
	Slug             string     `json:"slug"`
	SourceBranchID   string     `json:"source_branch_id"`
	Copy             db.Copy    `json:"copy"`
	Lifespan         string     `json:"lifespan"`
	ExpiresAt        *time.Time `json:"expires_at"`
	ReplacesBranchID *string    `json:"replaces_branch_id"`
	BackupID         *string    `json:"backup_id"`
	At               *time.Time `json:"at"`
	BeforeEvent      *string    `json:"before_event"`
	History          bool       `json:"history"`
}

func (BranchCreated) eventName() string { return "BRANCH_CREATED" }

// BranchUpdated holds the fields that changed, by their names in the API. That of a rename or of settings is written once its job has succeeded.
type BranchUpdated struct {
	Old map[string]any `json:"old"`
	New map[string]any `json:"new"`
}

func (BranchUpdated) eventName() string { return "BRANCH_UPDATED" }

// BranchChange describes the difference between two versions of a branch.
func BranchChange(before, after db.Branch) BranchUpdated {
	fields := func(b db.Branch) map[string]any {
		var end any
		if b.ExpiresAt != nil {
			end = b.ExpiresAt.Format(time.RFC3339Nano)
		}
		return map[string]any{
			"slug": b.Slug, "database_name": b.DatabaseName, "status": b.Status, "lifespan": b.Lifespan, "expires_at": end, "history": b.WantsHistory,
			"logical_replication": b.LogicalReplication,
		}
	}
	change := BranchUpdated{Old: fields(before), New: fields(after)}
	for name, value := range change.Old {
		if value == change.New[name] {
			delete(change.Old, name)
			delete(change.New, name)
		}
	}
	if !maps.Equal(before.PgSettings, after.PgSettings) {
		change.Old["pg_settings"], change.New["pg_settings"] = before.PgSettings, after.PgSettings
	}
	return change
}

// BranchExtended has the keys of BranchUpdated.
type BranchExtended BranchUpdated

func (BranchExtended) eventName() string { return "BRANCH_EXTENDED" }

// BranchExpired starts a branch's grace.
type BranchExpired struct {
	Slug      string     `json:"slug"`
	ExpiresAt *time.Time `json:"expires_at"`
}

func (BranchExpired) eventName() string { return "BRANCH_EXPIRED" }

// BranchDeleted is written when a deletion begins, which cannot be taken back. If the drop fails, BranchFailed follows.
type BranchDeleted struct {
	Slug         string `json:"slug"`
	DatabaseName string `json:"database_name"`
}

func (BranchDeleted) eventName() string { return "BRANCH_DELETED" }

// BranchFailed says why work on a branch was given up.
type BranchFailed struct {
	Slug   string `json:"slug"`
	Reason string `json:"reason"`
}

func (BranchFailed) eventName() string { return "BRANCH_FAILED" }

// CredentialsViewed names the roles whose passwords were shown.
type CredentialsViewed struct {
	Slug  string   `json:"slug"`
	Roles []string `json:"roles"`
}

func (CredentialsViewed) eventName() string { return "CREDENTIALS_VIEWED" }

// PasswordsEnded counts the passwords of one project that their holders may no longer have.
type PasswordsEnded struct {
	HolderIDs []string  `json:"holder_ids"`
	Passwords int       `json:"passwords"`
	Overlap   string    `json:"overlap"`
	ExpiresAt time.Time `json:"expires_at"`
}

func (PasswordsEnded) eventName() string { return "PASSWORDS_ENDED" }

// CredentialsRotated covers the showing of the new credentials too.
type CredentialsRotated struct {
	Slug              string    `json:"slug"`
	Roles             []string  `json:"roles"`
	Overlap           string    `json:"overlap"`
	PreviousExpiresAt time.Time `json:"previous_expires_at"`
}

func (CredentialsRotated) eventName() string { return "CREDENTIALS_ROTATED" }

// BranchReset is written when a reset is asked for. If the old content stays, BranchResetFailed follows.
type BranchReset struct {
	Slug           string  `json:"slug"`
	SourceBranchID string  `json:"source_branch_id"`
	Copy           db.Copy `json:"copy"`
	JobID          string  `json:"job_id"`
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

// BranchRewound is written when a rewind is asked for. If the old content stays, BranchRewindFailed follows.
type BranchRewound struct {
	Slug        string    `json:"slug"`
	At          time.Time `json:"at"`
	BeforeEvent *string   `json:"before_event"`
	JobID       string    `json:"job_id"`
}

func (BranchRewound) eventName() string { return "BRANCH_REWOUND" }

// BranchRewindFailed has the keys of BranchResetFailed.
type BranchRewindFailed BranchResetFailed

func (BranchRewindFailed) eventName() string { return "BRANCH_REWIND_FAILED" }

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

// ConnectionEnded describes the client that someone ended through the API.
type ConnectionEnded struct {
	ConnectionID string     `json:"connection_id"`
	Address      netip.Addr `json:"address"`
	Port         string     `json:"port"`
	Role         string     `json:"role"`
}

func (ConnectionEnded) eventName() string { return "CONNECTION_ENDED" }

// QueryRun is written before the query route runs SQL. Even a hash of the SQL could give its literals away.
type QueryRun struct {
	Slug     string `json:"slug"`
	Role     string `json:"role"`
	SQLBytes int    `json:"sql_bytes"`
}

func (QueryRun) eventName() string { return "QUERY_RUN" }
