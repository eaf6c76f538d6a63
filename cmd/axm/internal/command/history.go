package command

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/cmd/axm/internal/render"
)

type history struct {
	client.Original
	Days          int           `json:"days"`
	EarliestAt    time.Time     `json:"earliest_at"`
	LatestAt      time.Time     `json:"latest_at"`
	ArchivedUntil time.Time     `json:"archived_until"`
	VerifiedAt    time.Time     `json:"verified_at"`
	Bytes         int64         `json:"bytes"`
	Gaps          []gap         `json:"gaps"`
	Replacements  []replacement `json:"replacements"`
	Problem       string        `json:"problem"`
}

// gap is a time that cannot be reached, though its ends can.
type gap struct {
	From  time.Time `json:"from"`
	Until time.Time `json:"until"`
}

// replacement is a rewind, a reset or a restore. Going back to At undoes it.
type replacement struct {
	Kind string    `json:"kind"`
	At   time.Time `json:"at"`
	To   time.Time `json:"to"`
}

func (h history) reaches(at time.Time) bool {
	inGap := func(g gap) bool { return at.After(g.From) && at.Before(g.Until) }
	return !h.EarliestAt.IsZero() && !at.Before(h.EarliestAt) && !at.After(h.LatestAt) && !slices.ContainsFunc(h.Gaps, inGap)
}

func (r replacement) undoCommand(branch client.Branch) string {
	return "axm branches rewind " + branch.FullName() + " --at " + render.Instant(r.At).Text
}

type historyEvent struct {
	client.Original
	ID    string    `json:"id"`
	At    time.Time `json:"at"`
	Kind  string    `json:"kind"`
	Table string    `json:"table"`
	Rows  *int64    `json:"rows"`
}

// String is such as "the delete of 500 rows in public.payments".
func (e historyEvent) String() string {
	table := cmp.Or(e.Table, "an unnamed table")
	if e.Rows == nil || e.Kind == "drop" || e.Kind == "truncate" {
		return "the " + e.Kind + " of " + table
	}
	return fmt.Sprintf("the %s of %s in %s", e.Kind, render.Count(int(*e.Rows), "row"), table)
}

func (e historyEvent) row() render.Row {
	table, rows := render.Cell{Text: cmp.Or(e.Table, "(unnamed)"), Plain: e.Table, Whole: true}, render.Cell{}
	if e.Rows != nil {
		rows = render.Cell{Text: humanize.Comma(*e.Rows), Plain: strconv.FormatInt(*e.Rows, 10), Whole: true}
	}
	return render.Row{render.Name(e.ID), render.Instant(e.At), e.Kind, table, rows}
}

func (a *app) history(ctx context.Context, branch client.Branch) (history, error) {
	return client.Get[history](ctx, a.api, client.Path("branches", branch.ID, "history"))
}

func (a *app) historyEvents(ctx context.Context, branch client.Branch, limit int) (_ []historyEvent, more bool, _ error) {
	return client.ListFirst[historyEvent](ctx, a.api, client.Path("branches", branch.ID, "history", "events"), nil, limit)
}

func (a *app) historyCommand() *cobra.Command {
	var limit uint32
	cmd := &cobra.Command{
		Use:   "history [BRANCH]",
		Short: "Show how far back a branch can go, and its large deletes, updates and drops",
		Long: `Show how far back a branch, by default main, can go, and its events, newest first:
dropped and truncated tables, and large deletes and updates.

Give an event's id to --before, or a time to --at, of axm branches create or axm branches rewind.`,
		Args: arguments(0, 1), ValidArgsFunction: firstArgument(a.completeBranches),
		RunE: a.onBranch(func(ctx context.Context, branch client.Branch, _ []string) error {
			kept, err := a.history(ctx, branch)
			if err != nil {
				return err
			}
			events, more, err := a.historyEvents(ctx, branch, int(limit))
			hidden := client.HasCode(err, "FORBIDDEN") // Events name tables, which a viewer may not see.
			if hidden {
				a.out.Warn("%v", err)
			} else if err != nil {
				return err
			}
			object, err := withEvents(kept, events)
			if err != nil {
				return err
			}
			return a.out.Result(object, func() {
				if kept.Days == 0 {
					a.explainNoHistory(branch)
					return
				}
				a.out.Details(kept.details(branch)...)
				if !hidden {
					a.showEvents(branch, events, more)
				}
			})
		}),
	}
	cmd.Flags().Uint32Var(&limit, "limit", 20, "the largest `number` of events; 0 for all")
	return cmd
}

// withEvents is the API's object with one more field.
func withEvents(kept history, events []historyEvent) (object map[string]json.RawMessage, err error) {
	raw, err := kept.MarshalJSON()
	if err != nil {
		return nil, err
	}
	if err := json.Unmarshal(raw, &object); err != nil {
		return nil, err
	}
	object["events"], err = json.Marshal(events)
	return object, err
}

func (a *app) explainNoHistory(branch client.Branch) {
	a.out.Println(branch.FullName() + " keeps no history.")
	if !branch.Protected && !branch.History {
		a.out.Hint("Start it with `axm branches update %s --history`.", branch.FullName())
		return
	}
	a.out.Hint("Start it with `axm projects update %s --history-days 7`.", branch.ProjectName())
}

func (h history) details(branch client.Branch) []render.Row {
	orNotYet := func(at time.Time) render.Cell {
		if at.IsZero() {
			return render.Cell{Text: "not yet"}
		}
		return render.Instant(at)
	}
	rows := []render.Row{
		{"Branch", render.Name(branch.FullName())},
		{"Keeps", render.Count(h.Days, "day")},
		{"Earliest", orNotYet(h.EarliestAt)},
		{"Latest", render.Instant(h.LatestAt)},
		{"Archived until", orNotYet(h.ArchivedUntil)},
		{"Verified", orNotYet(h.VerifiedAt)},
		{"Size", render.Bytes(h.Bytes)},
		{"Problem", render.Cell{Text: h.Problem, Plain: h.Problem, Style: render.Red}},
	}
	for _, g := range slices.Backward(h.Gaps) {
		rows = append(rows, render.Row{"Gap", "from " + render.Instant(g.From).Text + " until " + render.Instant(g.Until).Text})
	}
	for _, r := range slices.Backward(h.Replacements) {
		what, undo := r.Kind+" at "+render.Instant(r.At).Text, "not possible: that moment is outside the history"
		if !r.To.IsZero() {
			what += " to " + render.Instant(r.To).Text
		}
		if h.reaches(r.At) {
			undo = r.undoCommand(branch)
		}
		rows = append(rows, render.Row{"Replaced", what}, render.Row{"To undo", undo})
	}
	return rows
}

func (a *app) showEvents(branch client.Branch, events []historyEvent, more bool) {
	create := "axm branches create " + branch.ProjectName() + "/recovered"
	if !branch.Protected {
		create += " --from " + branch.Slug
	}
	if len(events) == 0 {
		a.out.Hint("No table was dropped or truncated, and no delete or update was large. An event shows within 10 seconds.")
		a.out.Hint("To look at any moment: %s --at '10min ago'", create)
		return
	}
	rows := make([]render.Row, len(events))
	for i, event := range events {
		rows[i] = event.row()
	}
	a.out.Println("")
	a.out.Table([]string{"EVENT", "COMMITTED", "KIND", "TABLE", "ROWS"}, rows)
	if more {
		a.out.Hint("There are earlier events. Raise --limit, or pass 0 for all.")
	}
	a.out.Hint("To look at the data just before the newest event: %s --before %s", create, events[0].ID)
	a.out.Hint("To go back to then in place: axm branches rewind %s --before %s", branch.FullName(), events[0].ID)
}
