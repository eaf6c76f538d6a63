package audit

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
