package command

import (
	"context"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/cmd/axm/internal/render"
)

// recentEvents is how many events are searched for an id before all of them are.
const recentEvents = 200

// moment is a point in a branch's history, as flags say it. The zero moment is the present.
type moment struct{ at, beforeEvent string }

func (m *moment) addFlags(cmd *cobra.Command) {
	timeFlag(cmd, &m.at, "at", "go back to this time, such as 14:03, '10min ago' or '2030-01-31 14:00'", ago)
	cmd.Flags().StringVar(&m.beforeEvent, "before", "", "go back to just before this `event` of axm history")
	cmd.MarkFlagsMutuallyExclusive("at", "before")
}

func (m moment) addTo(body client.Fields) {
	setText(body, "at", m.at)
	setText(body, "before_event", m.beforeEvent)
}

// announce says which instant of the branch's history was understood, and returns those words.
func (a *app) announce(ctx context.Context, branch client.Branch, m moment) (string, error) {
	var words string
	if m.beforeEvent == "" {
		at, err := time.Parse(time.RFC3339, m.at)
		if err != nil {
			return "", err
		}
		words = "at " + describeInstant(at)
	} else {
		event, err := a.historyEvent(ctx, branch, m.beforeEvent)
		if err != nil {
			return "", err
		}
		words = "just before " + event.String() + " at " + describeInstant(event.At)
	}
	a.out.Note("Taking %s as it was %s.", branch.FullName(), words)
	return words, nil
}

func describeInstant(at time.Time) string {
	return render.Instant(at).Text + " (" + render.Time(at).Text + ")"
}

func (a *app) historyEvent(ctx context.Context, branch client.Branch, id string) (historyEvent, error) {
	for limit := recentEvents; ; limit = 0 {
		events, more, err := a.historyEvents(ctx, branch, limit)
		if err != nil {
			return historyEvent{}, err
		}
		if i := slices.IndexFunc(events, func(e historyEvent) bool { return e.ID == id }); i >= 0 {
			return events[i], nil
		}
		if !more {
			return historyEvent{}, failf(exitNotFound, "the history of %s has no event %q", branch.FullName(), id).
				withHint("`axm history %s` lists its events. For a time, use --at.", branch.FullName())
		}
	}
}
