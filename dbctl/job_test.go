package dbctl

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/jackc/pgx/v5/pgconn"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/internal/catalog/jobs"
)

func TestOnlyWhatAnOutageExplainsIsTriedAgainAndNotForever(t *testing.T) {
	for _, c := range []struct {
		err      error
		attempts int32
		again    bool
	}{
		{&pgconn.PgError{Code: "57P03"}, maxAttempts - 1, true},
		{&pgconn.PgError{Code: "57P03"}, maxAttempts, false},
		{&pgconn.PgError{Code: "40P01"}, 2, true},
		{io.ErrUnexpectedEOF, 2, true},
		{&exec.ExitError{}, 1, true},
		{&exec.ExitError{}, 2, false},
		{errors.Join(&exec.ExitError{}, io.ErrUnexpectedEOF), 2, true},
		{&pgconn.PgError{Code: "53100"}, 1, false},
		{cluster.ErrNameTaken, 1, false},
	} {
		if got := (task{}).mayPass(fmt.Errorf("copy: %w", c.err), c.attempts); got != c.again {
			t.Errorf("%v on attempt %d: tried again is %v", c.err, c.attempts, got)
		}
	}
}

func TestDeletionsAndRenamesOutlastAnyOutage(t *testing.T) {
	var w Worker
	for _, kind := range []jobs.Kind{jobs.RenameBranch, jobs.DeleteBranch, jobs.DeleteProject} {
		if task, _ := w.taskOf(kind); !task.mayPass(io.ErrUnexpectedEOF, 100*maxAttempts) || task.mayPass(cluster.ErrNameTaken, 1) {
			t.Errorf("%s must be given up for a lasting fault, and only for one", kind)
		}
	}
}

func TestATaskThatOverrunsOrPanicsFailsForGood(t *testing.T) {
	for reason, broken := range map[string]task{
		"did not finish within 1ms": {timeout: time.Millisecond, apply: func(ctx context.Context, _ subject) (record, error) {
			<-ctx.Done()
			return nil, io.ErrUnexpectedEOF
		}},
		"has a bug": {timeout: time.Hour, apply: func(context.Context, subject) (record, error) { panic("oops") }},
	} {
		if _, err := broken.applyInTime(t.Context(), subject{}); err == nil || !strings.Contains(err.Error(), reason) || broken.mayPass(err, 1) {
			t.Errorf("got %v, want a lasting failure that says %q", err, reason)
		}
	}
}

func TestAnyReasonFitsInTheCatalog(t *testing.T) {
	reason := describeFailure(errors.New("\x00\xff!" + strings.Repeat("店", maxReasonSize))).reason
	if !utf8.ValidString(reason) || strings.ContainsRune(reason, 0) || len(reason) > 2*maxReasonSize {
		t.Errorf("got %q", reason)
	}
}
