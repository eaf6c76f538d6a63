package audit

// HostUpdated describes a host after it was opened or closed.
type HostUpdated struct {
	HostID          string `json:"host_id"`
	Name            string `json:"name"`
	AcceptsProjects bool   `json:"accepts_projects"`
}

func (HostUpdated) eventName() string { return "HOST_UPDATED" }

// HostRemoved has the number of deleted projects and branches whose remains could not be deleted.
// It covers the projects whose new child branches are shared from now on.
type HostRemoved struct {
	HostID    string `json:"host_id"`
	Name      string `json:"name"`
	Leftovers int64  `json:"leftovers"`
}

func (HostRemoved) eventName() string { return "HOST_REMOVED" }
