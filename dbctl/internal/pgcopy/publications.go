package pgcopy

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
)

// withoutPublications leaves out readOmissions' warnings of publications, which a backup holds.
func withoutPublications(all warnings) warnings {
	return slices.DeleteFunc(slices.Clone(all), func(note string) bool { return strings.HasPrefix(note, `publication "`) })
}

// restorePublications passes over what takes a superuser: all tables, or all of a schema.
func (r *restorer) restorePublications(ctx context.Context) error {
	refused := make(map[uint32]bool)
	for _, e := range r.plan.publications {
		if e.dependsOnAny(refused) {
			continue
		}
		err := r.runScript(ctx, r.build.Owner(), []entry{e}, func(conn *pgx.Conn, sql string) error {
			err := conn.PgConn().Exec(ctx, quoteKeywords(sql)).Close()
			if refusal := refusalOf(err); refusal != nil {
				refused[e.id] = true
				r.warnings.addf("a publication was left out, or part of one: have an admin run %.300q, which gave the owner role %.200q", readable(sql), refusal.Message)
				return nil
			}
			return err
		})
		if err != nil {
			return fmt.Errorf("restore publications: %w", err)
		}
	}
	return nil
}
