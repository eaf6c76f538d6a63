package audit

import (
	"time"

	"axiomdb/internal/catalog/db"
)

// ProjectCreated covers the project's main branch, first team and first rules too.
type ProjectCreated struct {
	AppKey      string `json:"app_key"`
	Env         string `json:"env"`
	NetworkMode string `json:"network_mode"`
}

func (ProjectCreated) eventName() string { return "PROJECT_CREATED" }

// ProjectUpdated holds the settings that changed, by their names in the API.
type ProjectUpdated struct {
	Old map[string]any `json:"old"`
	New map[string]any `json:"new"`
}

func (ProjectUpdated) eventName() string { return "PROJECT_UPDATED" }

// ProjectDeleting is written when a deletion is asked for. It covers the project's branches too.
type ProjectDeleting struct {
	AppKey string `json:"app_key"`
	Env    string `json:"env"`
}

func (ProjectDeleting) eventName() string { return "PROJECT_DELETING" }

// ProjectDeleted is written once nothing of the project is left in its cluster.
type ProjectDeleted ProjectDeleting

func (ProjectDeleted) eventName() string { return "PROJECT_DELETED" }

// ProjectFailed says why a project could not be created or deleted.
type ProjectFailed struct {
	Reason string `json:"reason"`
}

func (ProjectFailed) eventName() string { return "PROJECT_FAILED" }

// PolicyUpdated holds the values in force before and after, by name. It covers the
// projects whose max_branches followed.
type PolicyUpdated struct {
	Old map[string]any `json:"old"`
	New map[string]any `json:"new"`
}

func (PolicyUpdated) eventName() string { return "POLICY_UPDATED" }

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

// NetworkRuleAdded describes a new allowlist entry.
type NetworkRuleAdded struct {
	RuleID    string     `json:"rule_id"`
	CIDR      string     `json:"cidr"`
	Label     string     `json:"label"`
	Ports     string     `json:"ports"`
	ExpiresAt *time.Time `json:"expires_at"`
}

func (NetworkRuleAdded) eventName() string { return "NETWORK_RULE_ADDED" }

// NetworkRuleRemoved describes the entry as it was.
type NetworkRuleRemoved NetworkRuleAdded

func (NetworkRuleRemoved) eventName() string { return "NETWORK_RULE_REMOVED" }

// NetworkRuleExpired describes an entry that was removed because its time was up.
type NetworkRuleExpired NetworkRuleAdded

func (NetworkRuleExpired) eventName() string { return "NETWORK_RULE_EXPIRED" }

// UserCreated covers the user's first token too.
type UserCreated struct {
	UserID string `json:"user_id"`
	Email  string `json:"email"`
	Admin  bool   `json:"admin"`
}

func (UserCreated) eventName() string { return "USER_CREATED" }

// UserDeleted covers the user's own tokens. Each of their projects gets a TeamMemberRemoved.
type UserDeleted struct {
	UserID        string `json:"user_id"`
	Email         string `json:"email"`
	Admin         bool   `json:"admin"`
	RevokedTokens int64  `json:"revoked_tokens"`
}

func (UserDeleted) eventName() string { return "USER_DELETED" }

// TokenCreated describes a user or service token. Branch tokens come with CredentialsViewed.
type TokenCreated struct {
	TokenID   string    `json:"token_id"`
	Kind      string    `json:"kind"`
	Name      string    `json:"name"`
	UserID    *string   `json:"user_id"`
	Role      *string   `json:"role"`
	ExpiresAt time.Time `json:"expires_at"`
}

func (TokenCreated) eventName() string { return "TOKEN_CREATED" }

// TokenEvent describes a token.
func TokenEvent(row db.Token) TokenCreated {
	return TokenCreated{TokenID: row.ID, Kind: row.Kind, Name: row.Name, UserID: row.UserID, Role: row.Role, ExpiresAt: row.ExpiresAt}
}

// AboutToken is the subject of a token's events. That of a user's token is the platform.
func AboutToken(row db.Token) (subject Subject) {
	if row.ProjectID != nil {
		subject.ProjectID = *row.ProjectID
	}
	if row.BranchID != nil {
		subject.BranchID = *row.BranchID
	}
	return subject
}

// TokenRevoked describes a token of any kind as it was.
type TokenRevoked TokenCreated

func (TokenRevoked) eventName() string { return "TOKEN_REVOKED" }

// TeamMemberAdded describes a new member.
type TeamMemberAdded struct {
	UserID string `json:"user_id"`
	Email  string `json:"email"`
	Role   string `json:"role"`
}

func (TeamMemberAdded) eventName() string { return "PROJECT_TEAM_MEMBER_ADDED" }

// TeamMemberUpdated describes a change of role.
type TeamMemberUpdated struct {
	UserID  string `json:"user_id"`
	Email   string `json:"email"`
	OldRole string `json:"old_role"`
	NewRole string `json:"new_role"`
}

func (TeamMemberUpdated) eventName() string { return "PROJECT_TEAM_MEMBER_UPDATED" }

// TeamMemberRemoved covers the network rules that went with the member.
type TeamMemberRemoved struct {
	UserID       string             `json:"user_id"`
	Email        string             `json:"email"`
	Role         string             `json:"role"`
	RemovedRules []NetworkRuleAdded `json:"removed_rules"`
}

func (TeamMemberRemoved) eventName() string { return "PROJECT_TEAM_MEMBER_REMOVED" }

// ConsoleLinkCreated describes a one-time link that signs a browser in as a token.
type ConsoleLinkCreated struct {
	LinkID    string    `json:"link_id"`
	TokenID   string    `json:"token_id"`
	ExpiresAt time.Time `json:"expires_at"`
}

func (ConsoleLinkCreated) eventName() string { return "CONSOLE_LINK_CREATED" }

// ConsoleSignedIn describes a new session. LinkID is nil if the token itself opened it.
type ConsoleSignedIn struct {
	SessionID string    `json:"session_id"`
	TokenID   string    `json:"token_id"`
	LinkID    *string   `json:"link_id"`
	ExpiresAt time.Time `json:"expires_at"`
}

func (ConsoleSignedIn) eventName() string { return "CONSOLE_SIGNED_IN" }

// ConsoleSignedOut describes a session that its user has ended.
type ConsoleSignedOut struct {
	SessionID string `json:"session_id"`
	TokenID   string `json:"token_id"`
}

func (ConsoleSignedOut) eventName() string { return "CONSOLE_SIGNED_OUT" }
