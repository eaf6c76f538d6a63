package tasks

import (
	"io"
	"testing"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/runner"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
)

func TestDeletionsAndRenamesOutlastAnyOutage(t *testing.T) {
	kinds := new(Tasks).Kinds()
	for _, args := range []jobs.Args{jobs.RenameBranch{}, jobs.DeleteBranch{}, jobs.DeleteProject{}} {
		task, err := kinds[args.Kind()](db.Job{Args: []byte("{}")})
		if err != nil || !task.Retries(io.ErrUnexpectedEOF, 100*runner.MaxAttempts) || task.Retries(cluster.ErrNameTaken, 1) {
			t.Errorf("%s must be given up for a lasting fault, and only for one: %v", args.Kind(), err)
		}
	}
}
