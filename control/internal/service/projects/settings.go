package projects

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"unicode/utf8"

	"axiomdb/control/internal/access"
	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/input"
	"axiomdb/control/internal/placement"
	"axiomdb/control/internal/service/accounts"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/limits"
)

const (
	defaultPoolMode    = "transaction"
	defaultHistoryDays = 7
	maxTagKeyLength    = 128

	// The OpenAPI document sets the same limits on the whole values.
	maxTags       = 50
	maxCopyTables = 200
)

// Settings are the fields of a project that its owners choose.
type Settings struct {
	Name            string     `json:"name"`
	DefaultLifespan string     `json:"default_lifespan"`
	MaxBranches     int32      `json:"max_branches"`
	NetworkMode     string     `json:"network_mode"`
	StorageQuotaGiB float64    `json:"storage_quota_gib"`
	Tags            db.Tags    `json:"tags"`
	PoolMode        string     `json:"pool_mode"`
	PoolSize        int32      `json:"pool_size"`
	CopyTables      []string   `json:"copy_tables"`
	BranchHosting   db.Hosting `json:"branch_hosting"`
	SleepAfter      SleepAfter `json:"sleep_after"`
	MainSleeps      bool       `json:"main_sleeps"`
	HistoryDays     int32      `json:"history_days"`
}

// SettingsPatch holds the settings to change. A nil field stays as it is.
type SettingsPatch struct {
	Name            *string     `json:"name"`
	DefaultLifespan *string     `json:"default_lifespan"`
	MaxBranches     *int32      `json:"max_branches"`
	NetworkMode     *string     `json:"network_mode"`
	StorageQuotaGiB *float64    `json:"storage_quota_gib"`
	Tags            *db.Tags    `json:"tags"`
	PoolMode        *string     `json:"pool_mode"`
	PoolSize        *int32      `json:"pool_size"`
	CopyTables      *[]string   `json:"copy_tables"`
	BranchHosting   *db.Hosting `json:"branch_hosting"`
	SleepAfter      *string     `json:"sleep_after"`
	MainSleeps      *bool       `json:"main_sleeps"`
	HistoryDays     *int32      `json:"history_days"`
}

// ProjectPatch is a change to a project.
type ProjectPatch struct {
	SettingsPatch
	Team *[]accounts.TeamMember `json:"team"`

	// These apply to what the project has by then, so that they undo nobody else's change. A nil tag is removed.
	TagChanges       map[string]*string `json:"tag_changes"`
	CopyTableChanges *ListChanges       `json:"copy_table_changes"`

	// Named is every field of the request, as JSON values. Those that are not
	// settings or the team must repeat what the project has.
	Named map[string]any `json:"-"`
	// Overlap is for the passwords that a change of the team ends.
	Overlap *string `json:"-"`
}

// ListChanges edit a list that has no duplicates.
type ListChanges struct {
	Add    []string `json:"add"`
	Remove []string `json:"remove"`
}

// UpdateProject changes settings and the team. A patch that changes nothing writes no event.
func (s *Service) UpdateProject(ctx context.Context, c access.Caller, id string, patch ProjectPatch) (Project, error) {
	var project Project
	var main placement.Content
	change := s.Guard.ChangeProject
	if patch.mayMove() {
		a, err := s.Guard.OpenProject(ctx, c, id, access.ChangeSettings)
		if err == nil && input.Or(patch.BranchHosting, db.Shared) == db.Dedicated && a.Project.BranchHosting == db.Shared {
			main, err = s.readMain(ctx, a)
		}
		if err != nil {
			return project, err
		}
		change = s.Guard.ChangePlacement
	}
	err := change(ctx, c, id, access.ChangeSettings, func(tx catalog.Tx, a access.Grant) (err error) {
		if project, err = describeProject(ctx, tx.Queries, a.Project); err != nil {
			return err
		}
		if err := patch.requireSameHome(project); err != nil {
			return err
		}
		changeable := input.JSONFields(project.Settings)
		changeable["team"], changeable["tag_changes"], changeable["copy_table_changes"] = project.Team, nil, nil
		if err := input.RequireRepeated(patch.Named, project, changeable); err != nil {
			return err
		}
		settings, err := patch.withChangesTo(project.Settings)
		if err != nil {
			return err
		}
		updated, err := settings.applyTo(project.Settings, a.Limits, project.StorageUsedGiB)
		if err != nil {
			return err
		}
		place, err := s.placeAfter(ctx, tx, a.Project, updated, main)
		if err != nil {
			return err
		}
		if err := storeSettings(ctx, tx, a, updated, place); err != nil {
			return err
		}
		if patch.Team != nil {
			if err := accounts.ReplaceTeam(ctx, tx, a, project.Team, *patch.Team, patch.Overlap); err != nil {
				return err
			}
		}
		row, err := tx.GetProject(ctx, id)
		if err != nil {
			return access.LookupError(err, "project", id)
		}
		project, err = describeProject(ctx, tx.Queries, row)
		return err
	})
	return project, err
}

// withChangesTo returns the patch with whole values in place of its changes.
func (p ProjectPatch) withChangesTo(old Settings) (SettingsPatch, error) {
	var tagsErr, tablesErr error
	switch {
	case p.TagChanges != nil && p.Tags != nil:
		return p.SettingsPatch, fault.Invalid("tag_changes", "tags replaces all tags, so it cannot go with tag_changes: send one of them")
	case p.CopyTableChanges != nil && p.CopyTables != nil:
		return p.SettingsPatch, fault.Invalid("copy_table_changes", "copy_tables replaces the list, so it cannot go with copy_table_changes: send one of them")
	}
	if p.TagChanges != nil {
		p.Tags, tagsErr = changeTags(old.Tags, p.TagChanges)
	}
	if p.CopyTableChanges != nil {
		p.CopyTables, tablesErr = changeCopyTables(old.CopyTables, *p.CopyTableChanges)
	}
	return p.SettingsPatch, cmp.Or(tagsErr, tablesErr)
}

func changeTags(old db.Tags, changes map[string]*string) (*db.Tags, error) {
	tags := db.Tags{}
	maps.Copy(tags, old)
	for key, value := range changes {
		if value == nil {
			delete(tags, key)
		} else {
			tags[key] = *value
		}
	}
	if len(tags) > maxTags {
		return nil, fault.Invalid("tag_changes", "the project would have %d tags, and may have %d: remove some", len(tags), maxTags).Beyond(maxTags, float64(len(tags)))
	}
	return &tags, checkTagKeys("tag_changes", tags)
}

func checkTagKeys(field string, tags db.Tags) error {
	for key := range tags {
		if key == "" || utf8.RuneCountInString(key) > maxTagKeyLength {
			return fault.Invalid(field, "%s must have keys of 1 to %d characters, not %s", field, maxTagKeyLength, fault.Quote(key))
		}
	}
	return nil
}

func changeCopyTables(old []string, changes ListChanges) (*[]string, error) {
	const field = "copy_table_changes"
	tables := slices.DeleteFunc(append([]string{}, old...), func(name string) bool { return slices.Contains(changes.Remove, name) })
	for _, name := range changes.Add {
		if slices.Contains(changes.Remove, name) {
			return nil, fault.Invalid(field, "%s is both added and removed: keep one", fault.Quote(name))
		}
		if !slices.Contains(tables, name) {
			tables = append(tables, name)
		}
	}
	if len(tables) > maxCopyTables {
		return nil, fault.Invalid(field, "the project would have %d tables to copy, and may have %d: remove some", len(tables), maxCopyTables).
			Beyond(maxCopyTables, float64(len(tables)))
	}
	return &tables, nil
}

func storeSettings(ctx context.Context, tx catalog.Tx, a access.Grant, s Settings, place placement.Place) error {
	before, after := changedFields(settingsOf(a.Project), s)
	if len(after) == 0 {
		return nil
	}
	_, err := tx.UpdateProjectSettings(ctx, db.UpdateProjectSettingsParams{
		ID: a.Project.ID, Name: s.Name, DefaultLifespan: s.DefaultLifespan, MaxBranches: s.MaxBranches, NetworkMode: s.NetworkMode,
		StorageQuotaGib: s.StorageQuotaGiB, Tags: s.Tags, PoolMode: s.PoolMode, PoolSize: s.PoolSize, CopyTables: s.CopyTables,
		BranchHosting: place.BranchHosting, ClusterID: place.ClusterID, HostID: place.HostID, SleepAfterSeconds: int64(s.SleepAfter), MainSleeps: s.MainSleeps,
		HistoryDays: s.HistoryDays,
	})
	if err != nil {
		return fmt.Errorf("update project %s: %w", a.Project.ID, err)
	}
	return a.Record(ctx, tx, audit.ProjectUpdated{Old: before, New: after})
}

func defaultSettings(env string, bounds limits.Values) Settings {
	return Settings{
		DefaultLifespan: map[string]string{"dev": bounds.Lifespan.Dev, "staging": bounds.Lifespan.Staging, "prod": bounds.Lifespan.Prod}[env],
		MaxBranches:     bounds.MaxBranches, NetworkMode: bounds.NetworkMode, StorageQuotaGiB: bounds.StorageQuotaGiB.Default,
		Tags: db.Tags{}, PoolMode: defaultPoolMode, PoolSize: bounds.PoolSize.Default, CopyTables: []string{},
		SleepAfter: defaultSleepAfter, MainSleeps: env == "dev", HistoryDays: defaultHistoryDays,
	}
}

func settingsOf(row db.Project) Settings {
	return Settings{
		Name: row.Name, DefaultLifespan: row.DefaultLifespan, MaxBranches: row.MaxBranches, NetworkMode: row.NetworkMode,
		StorageQuotaGiB: row.StorageQuotaGib, Tags: row.Tags, PoolMode: row.PoolMode, PoolSize: row.PoolSize, CopyTables: row.CopyTables,
		BranchHosting: row.BranchHosting, SleepAfter: SleepAfter(row.SleepAfterSeconds), MainSleeps: row.MainSleeps, HistoryDays: row.HistoryDays,
	}
}

// applyTo checks only the values that change, so a limit that has since moved blocks no other patch.
func (p SettingsPatch) applyTo(old Settings, bounds limits.Values, usedGiB float64) (Settings, error) {
	s := Settings{
		Name: input.Or(p.Name, old.Name), DefaultLifespan: input.Or(p.DefaultLifespan, old.DefaultLifespan),
		MaxBranches: input.Or(p.MaxBranches, old.MaxBranches), NetworkMode: input.Or(p.NetworkMode, old.NetworkMode),
		StorageQuotaGiB: input.Or(p.StorageQuotaGiB, old.StorageQuotaGiB), Tags: input.Or(p.Tags, old.Tags),
		PoolMode: input.Or(p.PoolMode, old.PoolMode), PoolSize: input.Or(p.PoolSize, old.PoolSize), CopyTables: input.Or(p.CopyTables, old.CopyTables),
		BranchHosting: input.Or(p.BranchHosting, old.BranchHosting), SleepAfter: old.SleepAfter, MainSleeps: input.Or(p.MainSleeps, old.MainSleeps),
		HistoryDays: input.Or(p.HistoryDays, old.HistoryDays),
	}
	if p.SleepAfter != nil {
		var err error
		if s.SleepAfter, err = parseSleepAfter(*p.SleepAfter); err != nil {
			return s, err
		}
	}
	switch {
	case strings.TrimSpace(s.Name) == "":
		return s, fault.Invalid("name", "name must hold more than white space")
	case s.StorageQuotaGiB != old.StorageQuotaGiB && s.StorageQuotaGiB < usedGiB:
		return s, fault.Invalid("storage_quota_gib", "storage_quota_gib cannot be less than the %.3f GiB in use: free some space first", usedGiB).
			Beyond(s.StorageQuotaGiB, usedGiB)
	}
	if err := checkTagKeys("tags", s.Tags); err != nil {
		return s, err
	}
	if err := checkRange("max_branches", old.MaxBranches, s.MaxBranches, 1, bounds.MaxBranches); err != nil {
		return s, err
	}
	if err := checkRange("pool_size", old.PoolSize, s.PoolSize, bounds.PoolSize.Min, bounds.PoolSize.Max); err != nil {
		return s, err
	}
	return s, checkRange("storage_quota_gib", old.StorageQuotaGiB, s.StorageQuotaGiB, bounds.StorageQuotaGiB.Min, bounds.StorageQuotaGiB.Max)
}

func checkRange[T int32 | float64](field string, old, value, least, most T) error {
	nearest := min(max(value, least), most)
	if value == old || value == nearest {
		return nil
	}
	return fault.Invalid(field, "%s must be from %v to %v, not %v", field, least, most, value).Beyond(float64(nearest), float64(value))
}

// changedFields returns the old and new values of the fields in which two values of a type differ.
func changedFields[T any](old, updated T) (before, after map[string]any) {
	before, after = input.JSONFields(old), input.JSONFields(updated)
	for field := range before {
		if reflect.DeepEqual(before[field], after[field]) {
			delete(before, field)
			delete(after, field)
		}
	}
	return before, after
}
