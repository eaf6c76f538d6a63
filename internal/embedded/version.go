package embedded

import (
	"fmt"
	"path/filepath"

	"axiomdb/internal/pg/pgtools"
)

// findTools returns the programs of the data's major version, or the newest ones for a new cluster (major 0).
func findTools(config Config, major int) (pgtools.Tools, error) {
	tools, err := pgtools.FindServer(config.ToolsDir, major)
	if err == nil || major == 0 {
		return tools, err
	}
	data := filepath.Join(config.Dir, dataName)
	return pgtools.Tools{}, fmt.Errorf(`the data in %[1]s was made by PostgreSQL %[2]d, and only that version can open it: %[3]w
To go on with version %[2]d, install it, and leave --pg-bin out or point it there. To upgrade with pg_upgrade, start and stop axiomd
once on version %[2]d, and follow "Upgrading PostgreSQL" in docs/runbook.md`, data, major, err)
}
