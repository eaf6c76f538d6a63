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
		ORDER BY 1, 2`, p.RoleNames())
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
