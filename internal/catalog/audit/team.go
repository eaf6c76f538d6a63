package audit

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
