package manager

// Installation is what a server says of itself.
type Installation struct {
	Version  string    `json:"version"`
	Warnings []Warning `json:"warnings"`
}

// Warning is something about the set-up that its operator should change.
type Warning struct {
	Code    string `json:"code"`
	Message string `json:"message"`
}

// Installation shows the warnings only to admins.
func (m *Manager) Installation(c Caller) Installation {
	shown := Installation{Version: m.installation.Version, Warnings: []Warning{}}
	if c.admin {
		shown.Warnings = append(shown.Warnings, m.installation.Warnings...)
	}
	return shown
}
