package command

import (
	"context"
	"net/http"
	"strings"

	"github.com/spf13/cobra"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/cmd/axm/internal/render"
)

type schemaDiff struct {
	client.Original
	Against   string `json:"against"`
	Identical bool   `json:"identical"`
	Text      string `json:"diff"`
	Truncated bool   `json:"truncated"`
	Changes   []struct {
		Kind   string `json:"kind"`
		Name   string `json:"name"`
		Change string `json:"change"`
	} `json:"changes"`
}

func (a *app) branchesDiffCommand() *cobra.Command {
	var (
		against  string
		exitCode bool
	)
	cmd := &cobra.Command{
		Use:   "diff BRANCH",
		Short: "Compare a branch's schema with its source's",
		Args:  arguments(1, 1), ValidArgsFunction: firstArgument(a.completeBranches),
		RunE: a.onBranch(func(ctx context.Context, branch client.Branch, _ []string) error {
			request := client.Request{Method: http.MethodGet, Path: client.Path("branches", branch.ID, "diff")}
			if against == "" && branch.SourceID == "" {
				return usagef("%s has no source to be compared with", branch.Slug).withHint("Name another branch with --against.")
			}
			if against != "" {
				other, err := a.branchIn(ctx, branch.ProjectID, against)
				if err != nil {
					return err
				}
				request.Query = filter("against", other.ID)
			}
			diff, err := client.Do[schemaDiff](ctx, a.api, request)
			if err != nil {
				return err
			}
			err = a.out.Result(diff, func() {
				if diff.Identical {
					a.out.Done("%s has the same schema as %s.", branch.Slug, a.slugs(ctx, branch.ProjectID)(diff.Against))
				}
				a.showDiff(diff)
			})
			if err == nil && exitCode && !diff.Identical {
				return silentExitError(exitDiffers)
			}
			return err
		}),
	}
	a.branchFlag(cmd, &against, "against", "the `branch` to compare with, in place of its source")
	cmd.Flags().BoolVar(&exitCode, "exit-code", false, "exit with 11 if the schemas differ")
	return cmd
}

func (a *app) showDiff(diff schemaDiff) {
	if a.out.Terminal() && len(diff.Changes) > 0 {
		styles := map[string]render.Style{"added": render.Green, "removed": render.Red, "changed": render.Yellow}
		var rows []render.Row
		for _, c := range diff.Changes {
			rows = append(rows, render.Row{render.Cell{Text: c.Change, Style: styles[c.Change]}, c.Kind, render.Name(c.Name)})
		}
		a.out.Table(nil, rows)
		a.out.Println("")
	}
	styles := map[byte]render.Style{'+': render.Green, '-': render.Red, '@': render.Cyan}
	for line := range strings.Lines(diff.Text) {
		a.out.Styled(styles[line[0]], strings.TrimSuffix(line, "\n"))
	}
	if diff.Truncated {
		a.out.Warn("the difference is too large to be shown whole")
	}
}
