// Package db holds the catalog's rows and queries. sqlc generates every file
// but this one from ../migrations and ../queries: run `make generate`.
package db

import (
	"maps"

	"axiomdb/internal/quota"
)

// Copy is what a branch takes from its source.
type Copy string

// The kinds of copy.
const (
	SchemaCopy Copy = "schema"
	DataCopy   Copy = "data"
)

// HasRows reports whether the copy may hold its source's data, and so needs the rights, the room and the
// redaction that go with data. A new kind does, until it is named here. nil stands for no copy at all.
func (c *Copy) HasRows() bool { return c != nil && *c != SchemaCopy }

// Progress is what a running job last reported. ExpectedBytes is an estimate, and 0 if there is none.
type Progress struct {
	Step          string `json:"step"`
	DoneBytes     int64  `json:"done_bytes"`
	ExpectedBytes int64  `json:"expected_bytes"`
}

// QuotaState is where the project stands against its storage quota.
func (p Project) QuotaState() quota.State {
	return quota.StateOf(p.StorageUsedBytes, p.StorageQuotaGib)
}

// Tags are a project's labels.
type Tags map[string]string

// Settings are a database's defaults, by their lower-case names in PostgreSQL.
type Settings map[string]string

// SettingsPatch changes some Settings. A nil value removes one.
type SettingsPatch map[string]*string

// With returns the settings as the patch leaves them. The result is never nil.
func (s Settings) With(patch SettingsPatch) Settings {
	changed := Settings{}
	maps.Copy(changed, s)
	for name, value := range patch {
		if value == nil {
			delete(changed, name)
		} else {
			changed[name] = *value
		}
	}
	return changed
}
