// Package db holds the catalog's rows and queries. sqlc generates every file
// but this one from ../migrations and ../queries: run `make generate`.
package db

import "maps"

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
