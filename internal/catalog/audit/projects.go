package audit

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
