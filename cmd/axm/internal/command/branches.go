package command

import (
	"context"
	"slices"

	"github.com/spf13/cobra"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/cmd/axm/internal/render"
)

func (a *app) branchesCommand() *cobra.Command {
	return group("branches", "Create, list, compare and delete branches", []string{"branch"},
		a.branchesCreateCommand(), a.branchesListCommand(), a.branchesGetCommand(), a.branchesExtendCommand(),
		a.branchesRenameCommand(), a.branchesUpdateCommand(), a.branchesResetCommand(), a.branchesRewindCommand(),
		a.branchesDiffCommand(), a.branchesDeleteCommand())
}

func (a *app) branchesListCommand() *cobra.Command {
	var status string
	cmd := &cobra.Command{
		Use: "list [PROJECT]", Aliases: []string{"ls"},
		Short: "List a project's branches, each under its source",
		Args:  arguments(0, 1), ValidArgsFunction: firstArgument(a.completeProjects),
		RunE: a.onNamedProject(func(ctx context.Context, project client.Project) error {
			branches, err := client.List[client.Branch](ctx, a.api, client.Path("projects", project.ID, "branches"), filter("status", status))
			if err != nil {
				return err
			}
			var twigs map[string]string
			if !a.out.JSON {
				branches, twigs = asTree(branches)
			}
			header := []string{"BRANCH", "STATUS", "COPY", "SIZE", "EXPIRES", "CREATED", "SERVER", "HOLDS"}
			return render.List(a.out, branches, project.FullName()+" has no such branches.", header, func(b client.Branch) render.Row {
				name := render.Name(b.Slug)
				name.Text = twigs[b.ID] + b.Slug
				return render.Row{
					name, render.Status(b.Status), b.Copy, render.OptionalBytes(b.StorageBytes), render.Expiry(b.ExpiresAt), render.Time(b.CreatedAt), serverOf(b), b.Holds,
				}
			})
		}),
	}
	enumFlag(cmd, &status, "status", "only those with this status", "creating", "active", "expired", "deleting", "deleted", "failed")
	return cmd
}

// serverOf is the state of a dedicated server, for as long as the branch has one. A shared branch has no state of its own.
func serverOf(b client.Branch) render.Cell {
	if b.Status != "active" && b.Status != "expired" {
		return render.Cell{}
	}
	if b.Hosting == "shared" {
		return render.Cell{Text: b.Hosting, Plain: b.Hosting, Whole: true}
	}
	cell := render.Status(b.ServerState)
	if b.ServerState == "running" { // For a job it means unfinished.
		cell.Style = render.Green
	}
	return cell
}

// asTree puts each branch after its source, and returns the lines that lead to each, by its id.
func asTree(branches []client.Branch) (ordered []client.Branch, twigs map[string]string) {
	twigs = map[string]string{}
	listed, children := map[string]bool{}, map[string][]client.Branch{}
	for _, branch := range branches {
		listed[branch.ID] = true
		children[branch.SourceID] = append(children[branch.SourceID], branch)
	}
	var visit func(branch client.Branch, twig, trunk string)
	visit = func(branch client.Branch, twig, trunk string) {
		ordered, twigs[branch.ID] = append(ordered, branch), twig
		delete(listed, branch.ID)
		waiting := slices.DeleteFunc(children[branch.ID], func(child client.Branch) bool { return !listed[child.ID] })
		for i, child := range waiting {
			if i < len(waiting)-1 {
				visit(child, trunk+"├─ ", trunk+"│  ")
			} else {
				visit(child, trunk+"└─ ", trunk+"   ")
			}
		}
	}
	// Roots come first. What is left then are branches that resets have made each other's source.
	for _, onlyRoots := range []bool{true, false} {
		for _, branch := range branches {
			if listed[branch.ID] && (!onlyRoots || !listed[branch.SourceID]) {
				visit(branch, "", "")
			}
		}
	}
	return ordered, twigs
}

func (a *app) branchesGetCommand() *cobra.Command {
	return &cobra.Command{
		Use: "get BRANCH", Aliases: []string{"show", "view"},
		Short: "Show a branch",
		Args:  arguments(1, 1), ValidArgsFunction: firstArgument(a.completeBranches),
		RunE: a.onBranch(func(ctx context.Context, b client.Branch, _ []string) error {
			return a.out.Result(b, func() {
				a.out.Details(append([]render.Row{
					{"Branch", render.Name(b.FullName())},
					{"ID", b.ID},
					{"Status", render.Status(b.Status)},
					{"Failure", b.Failure},
					{"Hosting", b.Hosting},
					{"Server", serverOf(b)},
					{"Database", b.DatabaseName},
					{"Source", a.slugs(ctx, b.ProjectID)(b.SourceID)},
					{"Holds", b.Holds},
					{"Copy", b.Copy},
					{"Copy method", b.CopyMethod},
					{"Size", render.OptionalBytes(b.StorageBytes)},
					{"Own size", render.OptionalBytes(b.OwnBytes)},
					{"Settings", describeAssignments(b.Settings)},
					{"History", yesOrNo(b.History)},
					{"Logical replication", yesOrNo(b.LogicalReplication)},
					{"Lifespan", b.Lifespan},
					{"Expires", render.Expiry(b.ExpiresAt)},
					{"Created", render.Time(b.CreatedAt)},
				}, warningRows(b.Warnings)...)...)
			})
		}),
	}
}
