package clusters

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"

	"axiomdb/internal/pg/pgurl"
)

// RehearsalRole marks a server that a rehearsal of a restore has used. Its databases carry the same markers as
// the real ones, so nothing else tells them apart. The role has no rights, and its comment is the rehearsal's id.
const RehearsalRole = "axiomdb_rehearsal"

// Use says whom a server has served.
type Use struct {
	// RehearsalID is empty unless a rehearsal has marked the server.
	RehearsalID string
	// HasProjects is whether it holds the roles of a project, of any installation.
	HasProjects bool
}

// ReadUse changes nothing.
func ReadUse(ctx context.Context, adminURL string) (use Use, err error) {
	err = onPrimary(ctx, adminURL, func(conn *pgx.Conn) error {
		return conn.QueryRow(ctx, `
			SELECT coalesce(max(marker) FILTER (WHERE rolname = $1), ''), coalesce(bool_or(marker LIKE 'AxiomDB project %'), false)
			FROM (SELECT rolname, shobj_description(oid, 'pg_authid') AS marker FROM pg_roles) r`, RehearsalRole).Scan(&use.RehearsalID, &use.HasProjects)
	})
	return use, err
}

// MarkRehearsal marks a server as this rehearsal's, in place of any earlier one's.
func MarkRehearsal(ctx context.Context, adminURL, id string) error {
	return onPrimary(ctx, adminURL, func(conn *pgx.Conn) error {
		var statements string
		err := conn.QueryRow(ctx, `SELECT format('DROP ROLE IF EXISTS %1$I; CREATE ROLE %1$I; COMMENT ON ROLE %1$I IS %2$L', $1::text, $2::text)`,
			RehearsalRole, id).Scan(&statements)
		if err == nil {
			_, err = conn.Exec(ctx, statements)
		}
		return err
	})
}

func onPrimary(ctx context.Context, adminURL string, work func(*pgx.Conn) error) error {
	config, err := pgurl.Parse(adminURL)
	if err != nil {
		return fmt.Errorf("read the cluster's URL: %w", err)
	}
	config.ConnConfig.ConnectTimeout = inspectTimeout
	config.ConnConfig.RuntimeParams = map[string]string{"application_name": "axiomdb", "search_path": "pg_catalog"}
	conn, err := pgx.ConnectConfig(ctx, config.ConnConfig)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	return work(conn)
}
