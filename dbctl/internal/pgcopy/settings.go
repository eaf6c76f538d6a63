package pgcopy

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"

	"axiomdb/dbctl/internal/cluster"
)

// applySettings passes over a setting of the source that the admin may not make, but not over one that was asked for.
func (c copier) applySettings(ctx context.Context, build *cluster.Build, ofSource []cluster.Setting) (warnings, error) {
	var notes warnings
	asked := slices.Sorted(maps.Keys(c.Settings))
	for _, s := range ofSource {
		if s.Role == "" && slices.ContainsFunc(asked, func(name string) bool { return strings.EqualFold(name, s.Name) }) {
			continue
		}
		if err := build.Set(ctx, s); errors.Is(err, cluster.ErrRefused) {
			notes.addf("setting %q was left out: the cluster's admin role may not set it, or its value is no longer valid", s.Name)
		} else if err != nil {
			return nil, err
		}
	}
	for _, name := range asked {
		if err := build.Set(ctx, cluster.Setting{Name: name, Value: c.Settings[name]}); err != nil {
			return nil, err
		}
	}
	return notes, nil
}

// tenantSettings are what the tenant's functions, called by constraints and views, expect from its own sessions.
func (inv *inventory) tenantSettings() string {
	return "SET row_security = on; SET search_path = " + inv.searchPath()
}

func (inv *inventory) searchPath() string {
	if path, ok := inv.setting("search_path"); ok {
		return path
	}
	return `"$user", public`
}

// setting returns one of the source's defaults for all roles, as SET takes it.
func (inv *inventory) setting(name string) (sql string, ok bool) {
	i := slices.IndexFunc(inv.settings, func(s cluster.Setting) bool { return s.Role == "" && s.Name == name })
	if i < 0 {
		return "", false
	}
	sql, err := inv.settings[i].SQL()
	return sql, err == nil
}
