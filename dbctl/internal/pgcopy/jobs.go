package pgcopy

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"axiomdb/dbctl/internal/cluster"
)

// PreloadedBy returns a backup's extensions that need preloading. Restore reports a manifest that cannot be read.
func PreloadedBy(text []byte) []string {
	var m manifest
	_ = json.Unmarshal(text, &m)
	return cluster.NeedingPreload(convert(m.Extensions, func(x storedExtension) string { return x.Name }))
}

func isCron(x extension) bool { return x.Name == cluster.Cron }

// readJobs takes those of pg_cron for a schema copy, since migrations define them and its dump has no rows.
func (inv *inventory) readJobs(ctx context.Context, conn *pgx.Conn, _ Request) error {
	if !slices.ContainsFunc(inv.extensions, isCron) {
		return nil
	}
	inv.unfitForSpare = true // pg_cron can be installed only under the database's final name.
	return conn.QueryRow(ctx, `SELECT coalesce(json_agg(j ORDER BY jobid)::text, '') FROM cron.job j`).Scan(&inv.jobs)
}

// restoreJobs pauses the jobs, unless the image is a backup of the target itself.
func (r *restorer) restoreJobs(ctx context.Context) error {
	if !r.hasCron {
		return nil
	}
	if r.image.jobs != "" {
		_, err := r.admin.Exec(ctx, `
			WITH added AS (INSERT INTO cron.job SELECT * FROM json_populate_recordset(NULL::cron.job, $1::text::json) RETURNING jobid)
			SELECT setval('cron.jobid_seq', max(jobid)) FROM added`, r.image.jobs)
		if err != nil {
			return fmt.Errorf("copy the jobs of pg_cron: %w", err)
		}
	}
	notes, err := cluster.TakeOverJobs(ctx, r.admin, !r.image.publishes, r.contents.database)
	r.warnings = append(r.warnings, notes...)
	return err
}

// passOver is for a trial, whose server preloads nothing for it, and whose database never has the one name that pg_cron accepts.
func (r *restorer) passOver(x extension) {
	ofCron := func(e entry) bool { return e.schema == "cron" || strings.ReplaceAll(e.name, `"`, "") == "SCHEMA cron" }
	r.plan.adminData, r.plan.adminGrants = slices.DeleteFunc(r.plan.adminData, ofCron), slices.DeleteFunc(r.plan.adminGrants, ofCron)
	r.missing[r.entryOf(x).id] = cluster.ErrRefused
	r.image.mustMatch = false // What uses it is missing too.
}
