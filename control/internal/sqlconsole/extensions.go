package sqlconsole

import (
	"context"

	"github.com/jackc/pgx/v5"

	"axiomdb/control/internal/tenant"
)

// Extension is one that a database has, or that its cluster could install.
type Extension struct {
	Name      string `json:"name"`
	Installed bool   `json:"installed"`
	// Version and Schema are nil unless it is installed.
	Version *string `json:"version"`
	Schema  *string `json:"schema"`
	// DefaultVersion is nil if the cluster no longer has the extension's files.
	DefaultVersion *string `json:"default_version"`
	// Trusted means that the owner role can install it with CREATE EXTENSION.
	Trusted     bool   `json:"trusted"`
	Description string `json:"description"`
}

// Extensions lists the installed and the available extensions, by name.
func Extensions(ctx context.Context, login tenant.Login) (extensions []Extension, err error) {
	err = login.Inspect(ctx, func(ctx context.Context, tx pgx.Tx) error {
		rows, _ := tx.Query(ctx, `
			SELECT coalesce(x.extname, a.name), x.oid IS NOT NULL, x.extversion, n.nspname, a.default_version,
			       coalesce(v.trusted OR NOT v.superuser, false), coalesce(a.comment, '')
			FROM pg_available_extensions() a
			LEFT JOIN pg_available_extension_versions() v ON v.name = a.name AND v.version = a.default_version
			FULL JOIN pg_extension x ON x.extname = a.name
			LEFT JOIN pg_namespace n ON n.oid = x.extnamespace
			ORDER BY 1`) // CollectRows reports the error.
		extensions, err = pgx.CollectRows(rows, pgx.RowToStructByPos[Extension])
		return err
	})
	return extensions, err
}
