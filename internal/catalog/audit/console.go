package audit

import "time"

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
