package audit

// DatabaseRoleAdded is also written when a role is changed.
type DatabaseRoleAdded struct {
	Slug        string   `json:"slug"`
	Name        string   `json:"name"`
	Login       bool     `json:"login"`
	Replication bool     `json:"replication"`
	ReadSchemas []string `json:"read_schemas"`
	GrantTo     []string `json:"grant_to"`
	JobID       string   `json:"job_id"`
}

func (DatabaseRoleAdded) eventName() string { return "DATABASE_ROLE_ADDED" }

// NamedChange is a job on one named thing in a branch's server.
type NamedChange struct {
	Slug  string `json:"slug"`
	Name  string `json:"name"`
	JobID string `json:"job_id"`
}

// DatabaseRoleDropped is written when the role's passwords end.
type DatabaseRoleDropped NamedChange

func (DatabaseRoleDropped) eventName() string { return "DATABASE_ROLE_DROPPED" }

// PublicationCreated is written when its job is queued.
type PublicationCreated NamedChange

func (PublicationCreated) eventName() string { return "PUBLICATION_CREATED" }

// PublicationDropped is written when its job is queued.
type PublicationDropped NamedChange

func (PublicationDropped) eventName() string { return "PUBLICATION_DROPPED" }

// ReplicationSlotDropped is written when its job is queued.
type ReplicationSlotDropped NamedChange

func (ReplicationSlotDropped) eventName() string { return "REPLICATION_SLOT_DROPPED" }

// BranchChangeFailed follows the event of a job on roles or replication that was given up.
type BranchChangeFailed struct {
	Slug   string `json:"slug"`
	Kind   string `json:"kind"`
	JobID  string `json:"job_id"`
	Reason string `json:"reason"`
}

func (BranchChangeFailed) eventName() string { return "BRANCH_CHANGE_FAILED" }
