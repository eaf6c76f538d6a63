// Package pgdefaults keeps ALTER ROLE ... SET from weakening or stopping main.
//
// A project's branches share their roles, so any child branch's password can store settings
// that main's sessions would start with. A startup parameter outranks those, and RESET ALL and
// DISCARD ALL return to it. So main's sessions get the guarded settings as startup parameters.
package pgdefaults

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
)

// Settings are values by name.
type Settings map[string]string

// configurable are the guarded settings that a cluster's configuration decides, with PostgreSQL's own defaults.
func configurable() Settings {
	return Settings{
		"synchronous_commit":          "on",
		"local_preload_libraries":     "",     // A missing library fails each login.
		"default_table_access_method": "heap", // A missing one fails each CREATE TABLE.
		"idle_session_timeout":        "0",
		"tcp_user_timeout":            "0",
		"exit_on_error":               "off",
	}
}

// Querier is a connection or a pool.
type Querier interface {
	Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error)
}

// OfCluster reads what the cluster's configuration gives the guarded settings, such as
// a synchronous_commit of remote_apply. What was set only for the admin's session does not count.
func OfCluster(ctx context.Context, admin Querier) (Settings, error) {
	rows, _ := admin.Query(ctx, `SELECT name, setting FROM pg_settings
		WHERE name = ANY ($1) AND source IN ('configuration file', 'command line', 'global')`, slices.Collect(maps.Keys(configurable())))
	found := Settings{}
	var name, value string
	_, err := pgx.ForEachRow(rows, []any{&name, &value}, func() error {
		found[name] = value
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("read the cluster's settings: %w", err)
	}
	return found, nil
}

// OfMain returns the guarded settings for a session of main, given the cluster's and main's pg_settings.
func OfMain(cluster, branch Settings) Settings {
	guarded := configurable()
	maps.Copy(guarded, cluster)
	for name, value := range branch {
		if _, isGuarded := guarded[name]; isGuarded {
			guarded[name] = value
		}
	}
	guarded["default_transaction_read_only"], guarded["role"] = "off", "none"
	return guarded
}

// Options spells the settings as the startup parameter of that name. PostgreSQL reads
// options from left to right and before the other parameters, so whatever follows wins.
func (s Settings) Options() string {
	var options strings.Builder
	for _, name := range slices.Sorted(maps.Keys(s)) {
		options.WriteString("-c " + name + "=")
		for _, c := range []byte(s[name]) {
			if c <= ' ' || c == '\\' {
				options.WriteByte('\\')
			}
			options.WriteByte(c)
		}
		options.WriteByte(' ')
	}
	return options.String()
}
