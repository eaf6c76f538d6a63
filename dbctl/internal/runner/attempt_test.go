package runner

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
	"axiomdb/internal/catalog"
)

func TestOnlyWhatAnOutageExplainsIsTriedAgainAndNotForever(t *testing.T) {
	for _, c := range []struct {
		err      error
		attempts int32
		again    bool
	}{
		{&pgconn.PgError{Code: "57P03"}, MaxAttempts - 1, true},
		{&pgconn.PgError{Code: "57P03"}, MaxAttempts, false},
		{&pgconn.PgError{Code: "40P01"}, 2, true},
		{io.ErrUnexpectedEOF, 2, true},
		{&exec.ExitError{}, 1, true},
		{&exec.ExitError{}, 2, false},
		{errors.Join(&exec.ExitError{}, io.ErrUnexpectedEOF), 2, true},
		{&pgconn.PgError{Code: "53100"}, 1, false},
		{cluster.ErrNameTaken, 1, false},
	} {
		if got := (Task{}).Retries(fmt.Errorf("copy: %w", c.err), c.attempts); got != c.again {
			t.Errorf("%v on attempt %d: tried again is %v", c.err, c.attempts, got)
		}
	}
}

func TestATaskThatOverrunsOrPanicsFailsForGood(t *testing.T) {
	for reason, broken := range map[string]Task{
		"did not finish within 1ms": {Timeout: time.Millisecond, Apply: func(ctx context.Context, _ Attempt) (Record, error) {
			<-ctx.Done()
			return nil, io.ErrUnexpectedEOF
		}},
		"has a bug": {Timeout: time.Hour, Apply: func(context.Context, Attempt) (Record, error) { panic("oops") }},
	} {
		if _, err := broken.applyInTime(t.Context(), Attempt{}); err == nil || !strings.Contains(err.Error(), reason) || broken.Retries(err, 1) {
			t.Errorf("got %v, want a lasting failure that says %q", err, reason)
		}
	}
}

func TestAPanicOutsideApplyEndsOnlyTheAttempt(t *testing.T) {
	withoutCatalog := &Runner{}
	if err := withoutCatalog.RunJob(t.Context(), "job_a"); err == nil || !strings.Contains(err.Error(), "has a bug") {
		t.Errorf("got %v", err)
	}
}

func TestAnyReasonFitsInTheCatalog(t *testing.T) {
	reason := describeFailure(errors.New("\x00\xff!" + strings.Repeat("店", catalog.MaxReasonSize))).Reason
	if !utf8.ValidString(reason) || strings.ContainsRune(reason, 0) || len(reason) > 2*catalog.MaxReasonSize {
		t.Errorf("got %q", reason)
	}
}
