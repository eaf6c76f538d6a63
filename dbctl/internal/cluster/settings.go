package cluster

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
)

// ErrRefused means that PostgreSQL or this package would not take a setting or an extension. Trying again does not help.
var ErrRefused = errors.New("refused")

// Setting is a default for the sessions of one database.
type Setting struct {
	Role        string // empty if it is for all roles
	Name, Value string
}

// ReadSettings returns the defaults that the database of admin has for all roles, and for those of the project.
func (p Project) ReadSettings(ctx context.Context, admin *pgx.Conn) ([]Setting, error) {
	rows, _ := admin.Query(ctx, `
		SELECT coalesce(r.rolname, ''), split_part(setting, '=', 1), substr(setting, strpos(setting, '=') + 1)
		FROM pg_db_role_setting s LEFT JOIN pg_roles r ON r.oid = s.setrole, unnest(s.setconfig) setting
		WHERE s.setdatabase = (SELECT oid FROM pg_database WHERE datname = current_database()) AND (s.setrole = 0 OR r.rolname = ANY($1))
		ORDER BY 1, 2`, p.AllRoleNames())
	return pgx.CollectRows(rows, pgx.RowToStructByPos[Setting])
}

// ChangeSettings changes the defaults for new sessions of a branch, all of them or none. A nil value removes one.
// The caller decides which names a tenant may set.
func (c *Cluster) ChangeSettings(ctx context.Context, p Project, d Database, changes map[string]*string) error {
	err := c.withBranchLock(ctx, d, func(conn *pgx.Conn) error {
		at, err := locate(ctx, conn, d)
		if err != nil {
			return err
		}
		return c.despite(ctx, blockers{project: p}, conn, func() error {
			return pgx.BeginFunc(ctx, conn, func(pgx.Tx) error {
				for _, name := range slices.Sorted(maps.Keys(changes)) {
					if err := changeSetting(ctx, conn, "DATABASE "+Quote(at.Name), name, changes[name]); err != nil {
						return err
					}
				}
				return nil
			})
		})
	})
	if err != nil {
		return fmt.Errorf("change settings of %s: %w", d.Name, err)
	}
	return nil
}

// Set gives the build's database a default. The database must be complete, since a restore would be subject to it.
func (b *Build) Set(ctx context.Context, s Setting) error {
	target := "DATABASE " + Quote(b.name)
	if s.Role != "" {
		target = "ROLE " + Quote(s.Role) + " IN " + target
	}
	return changeSetting(ctx, b.conn, target, s.Name, &s.Value)
}

func changeSetting(ctx context.Context, conn *pgx.Conn, target, name string, value *string) error {
	parts := strings.Split(name, ".")
	if err := checkNames(parts...); err != nil {
		return fmt.Errorf("setting %q was %w: %w", name, ErrRefused, err)
	}
	change := "RESET " + Quote(parts...)
	if value != nil {
		constants, err := Setting{Name: name, Value: *value}.SQL()
		if err != nil {
			return err
		}
		change = "SET " + Quote(parts...) + " TO " + constants
	}
	_, err := conn.Exec(ctx, "ALTER "+target+" "+change)
	if isRefusal(err) {
		return fmt.Errorf("setting %q was %w: %w", name, ErrRefused, err)
	}
	return err
}

// listElement is one name of a list, bare or in double quotes, and what ends it.
var listElement = regexp.MustCompile(`^\s*(?:"((?:[^"]|"")*)"|([^\s,"][^\s,]*))\s*(,|$)`)

// SQL is the value as SET takes it. A list of names must be taken apart, or it would become one name.
func (s Setting) SQL() (string, error) {
	if strings.ContainsRune(s.Value, 0) {
		return "", fmt.Errorf("setting %q was %w: its value has a zero byte", s.Name, ErrRefused)
	}
	isList := slices.Contains([]string{"search_path", "temp_tablespaces", "local_preload_libraries", "session_preload_libraries"}, strings.ToLower(s.Name))
	if !isList || strings.TrimSpace(s.Value) == "" {
		return Literal(s.Value), nil
	}
	var constants []string
	for rest, more := s.Value, true; more; {
		match := listElement.FindStringSubmatch(rest)
		if match == nil {
			return "", fmt.Errorf("setting %q was %w: its value must be names with commas between them", s.Name, ErrRefused)
		}
		constants = append(constants, Literal(strings.ReplaceAll(match[1], `""`, `"`)+strings.Map(lowerASCII, match[2])))
		rest, more = rest[len(match[0]):], match[3] == ","
	}
	return strings.Join(constants, ", "), nil
}

// lowerASCII folds as PostgreSQL does in a bare name.
func lowerASCII(r rune) rune {
	if 'A' <= r && r <= 'Z' {
		return r + 'a' - 'A'
	}
	return r
}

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
