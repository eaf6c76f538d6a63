package dbctl

import (
	"context"
	"time"

	"axiomdb/internal/catalog/db"
)

// lookoutInterval leaves a second of the two within which a branch is marked expired.
const lookoutInterval = time.Second

// lookout stands in for the frequent chores, which mostly find nothing to do: one query asks for them all.
type lookout struct {
	queries *db.Queries

	jobs, branches, rules, quotas, alerts, deliveries signal
}

func newLookout(queries *db.Queries) lookout {
	return lookout{queries, newSignal(), newSignal(), newSignal(), newSignal(), newSignal(), newSignal()}
}

// pass wakes every chore if it cannot tell, so that none depends on it to run.
func (l lookout) pass(ctx context.Context) error {
	due, err := l.queries.FindDueChores(ctx)
	for chore, isDue := range map[signal]bool{
		l.jobs: due.Jobs, l.branches: due.Branches, l.rules: due.Rules, l.quotas: due.Quotas, l.alerts: due.Alerts, l.deliveries: due.Deliveries,
	} {
		if isDue || err != nil {
			chore.raise()
		}
	}
	return err
}
