package audit

import "time"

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
