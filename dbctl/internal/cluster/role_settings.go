package cluster

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
)

// maxRoleSettingSize bounds what a tenant can put into the catalog and into each backup's record.
const maxRoleSettingSize = 64 << 10

// RoleSetting is a default for a role's sessions in every database. Backups hold it, so its names in JSON never change.
type RoleSetting struct {
	Role string `json:"role"`
	Name string `json:"name"`
	// Value is nil if it was too long to keep.
	Value *string `json:"value"`
}

// RoleSettings returns, by project id, those that are not the platform's own. A project without roles in the cluster is left out.
func (c *Cluster) RoleSettings(ctx context.Context, projects ...Project) (map[string][]RoleSetting, error) {
	var names, markers, ids []string
	for _, p := range projects {
		for _, name := range p.RoleNames() {
			names, markers, ids = append(names, name), append(markers, p.marker()), append(ids, p.ID)
		}
	}
	rows, _ := c.pool.Query(ctx, `
		SELECT wanted.project, r.rolname, coalesce(split_part(setting, '=', 1), ''),
		       CASE WHEN octet_length(setting) <= $4 THEN substr(setting, strpos(setting, '=') + 1) END
		FROM unnest($1::text[], $2::text[], $3::text[]) AS wanted (name, marker, project)
		JOIN pg_roles r ON r.rolname = wanted.name AND shobj_description(r.oid, 'pg_authid') = wanted.marker
		LEFT JOIN unnest(r.rolconfig) setting ON NOT starts_with(setting, 'temp_file_limit=')
		ORDER BY 2, 3`, names, markers, ids, maxRoleSettingSize)
	found := map[string][]RoleSetting{}
	var id string
	var s RoleSetting
	_, err := pgx.ForEachRow(rows, []any{&id, &s.Role, &s.Name, &s.Value}, func() error {
		if found[id] == nil {
			found[id] = []RoleSetting{}
		}
		if s.Name != "" {
			found[id] = append(found[id], s)
		}
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("read settings of roles: %w", err)
	}
	return found, nil
}

// SetRoleSettings passes over those that PostgreSQL refuses, and says why.
func (c *Cluster) SetRoleSettings(ctx context.Context, settings []RoleSetting) (warnings []string, err error) {
	conn, err := c.maintenance().Connect(ctx)
	if err != nil {
		return nil, err
	}
	defer Disconnect(ctx, conn)
	for _, s := range settings {
		cause := fmt.Sprintf("it had more than %d KiB", maxRoleSettingSize>>10)
		if s.Value != nil {
			err := changeSetting(ctx, conn, "ROLE "+Quote(s.Role), s.Name, s.Value)
			if err == nil {
				continue
			}
			if !errors.Is(err, ErrRefused) {
				return nil, fmt.Errorf("change settings of %s: %w", s.Role, err)
			}
			cause = "the cluster's admin role may not set it, or its value is no longer valid"
		}
		warnings = append(warnings, fmt.Sprintf("setting %q of the role %s was left out: %s", s.Name, s.Role, cause))
	}
	return warnings, nil
}
