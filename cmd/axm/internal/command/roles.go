package command

import (
	"context"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/cmd/axm/internal/render"
)

// branchRole is a database role beside the project's three.
type branchRole struct {
	client.Original
	Name        string   `json:"name"`
	Status      string   `json:"status"`
	Login       bool     `json:"login"`
	Replication bool     `json:"replication"`
	ReadSchemas []string `json:"read_schemas"`
	GrantTo     []string `json:"grant_to"`

	// Only of a role with a login that was asked for by name.
	DatabaseURL string `json:"database_url"`
	DirectURL   string `json:"direct_url"`
}

func (a *app) rolesCommand() *cobra.Command {
	return group("roles", "Add database roles to a dedicated branch", []string{"role"}, a.rolesAddCommand(),
		a.listOnBranchCommand("List the added roles of a branch, by default main", a.listRoles),
		a.dropByNameCommand("Drop a role, with its passwords and sessions", "roles", "role", "end its passwords and sessions"))
}

func (a *app) listRoles(ctx context.Context, branch client.Branch, _ []string) error {
	roles, err := client.List[branchRole](ctx, a.api, client.Path("branches", branch.ID, "roles"), nil)
	if err != nil {
		return err
	}
	header := []string{"NAME", "STATUS", "LOGIN", "REPLICATION", "READS", "GRANTED TO"}
	return render.List(a.out, roles, branch.FullName()+" has only owner, rw and ro.", header, func(r branchRole) render.Row {
		return render.Row{
			render.Name(r.Name), render.Status(r.Status), yesOrNo(r.Login), yesOrNo(r.Replication), strings.Join(r.ReadSchemas, ", "), strings.Join(r.GrantTo, ", "),
		}
	})
}

func (a *app) rolesAddCommand() *cobra.Command {
	var noLogin, replication bool
	var schemas, members []string
	cmd := &cobra.Command{
		Use: "add BRANCH NAME", Aliases: []string{"create"},
		Short: "Add a role or change one, and print your URLs for it",
		Long: `Add a role or change one, and print your URLs for it.

If the role is there already, it keeps what no flag names. So its name alone only prints your URLs.`,
		Example: `  axm roles add main authenticated --no-login --grant-to rw    # for policies, and SET ROLE
  axm roles add main analyst --read reporting
  axm roles add main debezium --replication`,
		Args: arguments(2, 2), ValidArgsFunction: firstArgument(a.completeBranches),
	}
	cmd.RunE = a.onBranch(func(ctx context.Context, branch client.Branch, rest []string) error {
		body, given := client.Fields{"name": rest[0]}, cmd.Flags().Changed
		if given("no-login") {
			body["login"] = !noLogin
		}
		if given("replication") {
			body["replication"] = replication
		}
		if given("read") {
			body["read_schemas"] = withoutEmpty(schemas)
		}
		if given("grant-to") {
			for i, member := range members {
				members[i] = databaseRole(member)
			}
			body["grant_to"] = withoutEmpty(members)
		}
		role, err := performAndRepeat[branchRole](ctx, a, client.Path("branches", branch.ID, "roles"), body, "Adding "+rest[0])
		if err != nil {
			return err
		}
		return a.out.Result(role, func() {
			a.out.Done("%s has the role %s.", branch.FullName(), role.Name)
			a.out.Details(render.Row{"DATABASE_URL", role.DatabaseURL}, render.Row{"DIRECT_URL", role.DirectURL})
			if role.Replication && !branch.LogicalReplication {
				a.out.Hint("It can replicate after `axm branches update %s --logical-replication`, which restarts the branch.", branch.FullName())
			}
		})
	})
	flags := cmd.Flags()
	flags.BoolVar(&noLogin, "no-login", false, "give it no password, as for policies; --no-login=false gives it one")
	flags.BoolVar(&replication, "replication", false, "let it use logical replication, which shows it every row that changes")
	flags.StringArrayVar(&schemas, "read", nil, "a `schema` whose tables it may read, future ones too; repeat it for the whole list, or give '' for none")
	flags.StringArrayVar(&members, "grant-to", nil, "a `role` that may SET ROLE to it, such as rw; repeat it for the whole list, or give '' for none")
	completeFlag(cmd, "grant-to", cobra.FixedCompletions(databaseRoles(), cobra.ShellCompDirectiveNoFileComp))
	return cmd
}

// databaseRole takes the project's three roles in any letter case. In the name of an added role, the case counts.
func databaseRole(name string) string {
	if own, err := choose(name, databaseRoles()); err == nil {
		return own
	}
	return name
}

func withoutEmpty(names []string) []string {
	return slices.DeleteFunc(names, func(name string) bool { return name == "" })
}
