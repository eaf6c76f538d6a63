package dbctl

import (
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
)

func TestLoggedErrorsKeepTheirActionAndCodeButNotPostgresMessage(t *testing.T) {
	refusal := func(code string) error { return &pgconn.PgError{Severity: "ERROR", Code: code, Message: "needle"} }
	err := errors.Join(fmt.Errorf("load rows: %w", refusal("22P02")), fmt.Errorf("%w: %w", errors.New("undo"), refusal("P0001")))
	var output strings.Builder
	slog.New(redacting{slog.NewTextHandler(&output, nil)}).With("first", err).WithGroup("g").Warn("trouble", "error", err)
	if got := output.String(); strings.Contains(got, "needle") || strings.Count(got, `load rows: SQLSTATE 22P02\nundo: SQLSTATE P0001`) != 2 {
		t.Errorf("the log holds %s", got)
	}
}
