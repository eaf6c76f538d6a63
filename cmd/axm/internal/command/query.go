package command

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/cmd/axm/internal/config"
	"axiomdb/cmd/axm/internal/render"
)

type queryResult struct {
	client.Original
	Statements []statement `json:"statements"`
	Truncated  bool        `json:"truncated"`
	Notices    []sqlReport `json:"notices"`
	Error      *sqlReport  `json:"error"`
}

type statement struct {
	Command string `json:"command"`
	Columns []struct {
		Name string `json:"name"`
	} `json:"columns"`
	Rows       [][]*string `json:"rows"`
	RolledBack bool        `json:"rolled_back"`
}

type sqlReport struct {
	Severity string `json:"severity"`
	Code     string `json:"code"`
	Message  string `json:"message"`
	Detail   string `json:"detail"`
	Hint     string `json:"hint"`
	Position int    `json:"position"`
}

func (a *app) queryCommand() *cobra.Command {
	var (
		role, file, timeout = "ro", "", ""
		maxRows             uint32
	)
	cmd := &cobra.Command{
		Use:   "query BRANCH [SQL]",
		Short: "Run SQL in a branch through the API, by default read-only",
		Example: `  axm query main 'SELECT count(*) FROM orders'
  axm query add-coupons --role owner --file migration.sql`,
		Args: arguments(1, 2), ValidArgsFunction: firstArgument(a.completeBranches),
	}
	cmd.RunE = a.onBranchThen(func(ctx context.Context, branch client.Branch, rest []string) error {
		sql, err := readSQL(ctx, first(rest), file)
		if err != nil {
			return err
		}
		body := client.Fields{"sql": sql, "role": role}
		setText(body, "timeout", timeout)
		if cmd.Flags().Changed("max-rows") {
			body["max_rows"] = maxRows
		}
		return a.query(ctx, branch, body, sql)
	})
	enumFlag(cmd, &role, "role", "the role to run as", databaseRoles()...)
	cmd.Flags().StringVarP(&file, "file", "f", "", "read the SQL from this `file`, or - for standard input")
	durationFlag(cmd, &timeout, "timeout", "stop after this long (default the project's limit)")
	cmd.Flags().Uint32Var(&maxRows, "max-rows", 0, "the largest `number` of rows (default the project's limit)")
	return cmd
}

func readSQL(ctx context.Context, argument, file string) (sql string, err error) {
	switch {
	case argument != "" && file != "":
		return "", usagef("give either SQL or --file")
	case argument != "":
		sql, err = config.Text(strings.NewReader(argument), "the SQL")
	case file != "" && file != "-":
		sql, err = interruptibly(ctx, func() (string, error) { return config.ReadText(file) })
	case file == "" && interactive():
		return "", usagef("the SQL is missing").withHint("Give it as an argument, with --file or through a pipe. For a shell, run `axm psql`.")
	default:
		sql, err = interruptibly(ctx, func() (string, error) { return config.Text(os.Stdin, "standard input") })
	}
	if err == nil && strings.TrimSpace(sql) == "" {
		return "", usagef("the SQL is empty")
	}
	return sql, err
}

func (a *app) query(ctx context.Context, branch client.Branch, body client.Fields, sql string) error {
	result, err := client.Do[queryResult](ctx, a.api, client.Request{Method: http.MethodPost, Path: client.Path("branches", branch.ID, "query"), Body: body, NoTimeout: true})
	if refusal, ok := errors.AsType[*client.Error](err); ok && refusal.Result != nil {
		if result, _ = client.Decode[queryResult](refusal.Result); result.Error != nil {
			err = nil
		}
	}
	if refusal, ok := errors.AsType[*client.Error](err); ok && refusal.Code == "FORBIDDEN" && refusal.Field == "" && a.mayRead(ctx, branch) {
		return a.explain(err).withHint("`axm network allow --current` lets this machine's address in.")
	}
	if errors.Is(err, context.Canceled) {
		return a.explain(err).withHint("The SQL may still run to its end in the server.")
	}
	if err != nil {
		return err
	}
	if err := a.out.Result(result, func() { a.showResult(result) }); err != nil || result.Error == nil {
		return err
	}
	return explainSQL(*result.Error, sql, body["role"] == "ro")
}

// mayRead tells a refusal of the caller's address from one of their role: listing history's events takes the same role, and no rule.
func (a *app) mayRead(ctx context.Context, branch client.Branch) bool {
	_, _, err := client.ListFirst[struct{}](ctx, a.api, client.Path("branches", branch.ID, "history", "events"), nil, 1)
	return !client.HasCode(err, "FORBIDDEN")
}

func (a *app) showResult(result queryResult) {
	for _, notice := range result.Notices {
		a.out.Hint("%s: %s", notice.Severity, notice.Message)
	}
	undone := false
	for _, s := range result.Statements {
		switch {
		case len(s.Columns) > 0:
			a.showRows(s)
		case s.Command != "" && s.RolledBack:
			a.out.Hint("%s (rolled back)", s.Command)
		case s.Command != "":
			a.out.Done("%s", s.Command)
		}
		undone = undone || (s.RolledBack && len(s.Rows) > 0 && !strings.HasPrefix(s.Command, "SELECT") && s.Command != "")
	}
	if undone {
		a.out.Warn("changes that returned rows were rolled back")
	}
	if result.Truncated {
		a.out.Warn("some rows were left out: `axm psql` has no limit on them")
	}
}

func (a *app) showRows(s statement) {
	header := make([]string, len(s.Columns))
	for i, column := range s.Columns {
		header[i] = column.Name
	}
	rows := make([]render.Row, len(s.Rows))
	for i, values := range s.Rows {
		for _, value := range values {
			// A pipe gets backslashes doubled, so that a value cannot pass for NULL or for an escape.
			cell := render.Cell{Text: "NULL", Plain: `\N`, Style: render.Dim}
			if value != nil {
				cell = render.Cell{Text: *value, Plain: strings.ReplaceAll(*value, `\`, `\\`), Whole: true}
			}
			rows[i] = append(rows[i], cell)
		}
	}
	a.out.Table(header, rows)
	if a.out.Terminal() {
		a.out.Hint("(%s)", render.Count(len(rows), "row"))
	}
}

func explainSQL(report sqlReport, sql string, readOnly bool) error {
	message := fmt.Sprintf("%s (SQLSTATE %s", report.Message, report.Code)
	if characters := []rune(sql); report.Position > 0 {
		before := string(characters[:min(report.Position-1, len(characters))])
		message += fmt.Sprint(", line ", strings.Count(before, "\n")+1)
	}
	message += ")"
	if report.Detail != "" {
		message += "\n" + report.Detail
	}
	const readOnlyTransaction, insufficientPrivilege = "25006", "42501"
	if readOnly && (report.Code == readOnlyTransaction || report.Code == insufficientPrivilege) {
		report.Hint = "To change rows pass --role rw, and to change the schema --role owner."
	}
	return failf(exitOther, "%s", message).withHint("%s", report.Hint)
}
