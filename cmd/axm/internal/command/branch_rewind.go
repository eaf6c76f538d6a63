package command

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"axiomdb/cmd/axm/internal/client"
)

// previewTimeout keeps a broken server, which may be the reason for a rewind, from holding it up.
const previewTimeout = 10 * time.Second

func (a *app) branchesRewindCommand() *cobra.Command {
	var target moment
	cmd := &cobra.Command{
		Use:   "rewind BRANCH",
		Short: "Take a branch back to a moment in its history, with the same URLs",
		Long: `Take a branch back to a moment in its history, with the same URLs.

Later writes are removed. The command that undoes the rewind is printed afterwards.
To keep later writes, use axm branches create --before, and copy the lost rows from that branch.`,
		Example: `  axm branches rewind main --before hev_5kq2m7x3vd4hn6ta
  axm branches rewind main --at 14:03
  axm branches rewind main --at '10min ago'`,
		Args: arguments(1, 1), ValidArgsFunction: firstArgument(a.completeBranches),
		RunE: a.onBranch(func(ctx context.Context, branch client.Branch, _ []string) error {
			return a.rewind(ctx, branch, target)
		}),
	}
	target.addFlags(cmd)
	requireOneOf(cmd, "at", "before")
	return cmd
}

func (a *app) rewind(ctx context.Context, branch client.Branch, target moment) error {
	then, err := a.announce(ctx, branch, target)
	if err != nil {
		return err
	}
	path := client.Path("branches", branch.ID, "rewind")
	body := client.Fields{}
	target.addTo(body)
	// Unconfirmed, it changes nothing, and any other objection comes before the user is asked.
	_, err = client.Post[client.Accepted](ctx, a.api, path, body)
	if refusal, ok := errors.AsType[*client.Error](err); !ok || refusal.Field != "confirm" {
		return cmp.Or(err, errors.New("the server took the rewind without a confirmation"))
	}
	a.warnOfLosses(ctx, path)
	if err := a.confirm(ctx, branch.Slug, "replace everything in %s with what it held %s, and close its connections", branch.FullName(), then); err != nil {
		return err
	}
	body["confirm"] = branch.Slug
	rewound, err := performAndRepeat[client.Branch](ctx, a, path, body, "Rewinding "+branch.Slug)
	if err != nil {
		return err
	}
	a.out.Done("Rewound %s.", branch.FullName())
	// The rewind has succeeded, whatever becomes of this request.
	if kept, err := a.history(ctx, branch); err == nil && len(kept.Replacements) > 0 {
		a.out.Note("To undo it: %s", kept.Replacements[len(kept.Replacements)-1].undoCommand(branch))
	} else {
		a.out.Note("`axm history %s` shows how to undo it.", branch.FullName())
	}
	return a.out.Result(rewound, func() {})
}

// warnOfLosses names what history does not hold.
func (a *app) warnOfLosses(ctx context.Context, path string) {
	ctx, cancel := context.WithTimeout(ctx, previewTimeout)
	defer cancel()
	losses, err := client.Get[struct {
		Slots  []string `json:"replication_slots"`
		Tables []string `json:"unlogged_tables"`
	}](ctx, a.api, path)
	if err != nil {
		a.out.Warn("any replication slots and rows of unlogged tables will be lost for good, and they cannot be listed: %v", err)
	}
	if len(losses.Slots) > 0 {
		a.out.Warn("these replication slots will be lost for good: %s", strings.Join(losses.Slots, ", "))
	}
	if len(losses.Tables) > 0 {
		a.out.Warn("the rows of these unlogged tables will be lost for good: %s", strings.Join(losses.Tables, ", "))
	}
}
