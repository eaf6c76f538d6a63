package audit

// ClusterRegistered names the hosts of the URL, and nothing else of it.
type ClusterRegistered struct {
	ClusterID       string   `json:"cluster_id"`
	Name            string   `json:"name"`
	Hosts           []string `json:"hosts"`
	AcceptsProjects bool     `json:"accepts_projects"`
}

func (ClusterRegistered) eventName() string { return "CLUSTER_REGISTERED" }

// ClusterUpdated has the names of the fields that changed, and the cluster as it is afterwards.
type ClusterUpdated struct {
	ClusterID       string   `json:"cluster_id"`
	Name            string   `json:"name"`
	Changed         []string `json:"changed"`
	Hosts           []string `json:"hosts"`
	AcceptsProjects bool     `json:"accepts_projects"`
}

func (ClusterUpdated) eventName() string { return "CLUSTER_UPDATED" }

// ClusterRemoved has the number of deleted projects and branches whose remains could not be dropped.
type ClusterRemoved struct {
	ClusterID string `json:"cluster_id"`
	Name      string `json:"name"`
	Leftovers int64  `json:"leftovers"`
}

func (ClusterRemoved) eventName() string { return "CLUSTER_REMOVED" }
