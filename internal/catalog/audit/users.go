package audit

import "time"

// UserCreated covers the user's first token too.
type UserCreated struct {
	UserID string `json:"user_id"`
	Email  string `json:"email"`
	Admin  bool   `json:"admin"`
}

func (UserCreated) eventName() string { return "USER_CREATED" }

// UserDeleted covers the user's tokens. Each of their projects gets a TeamMemberRemoved.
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
