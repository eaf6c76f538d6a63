package command

import (
	"cmp"
	"context"
	"errors"
	"net/url"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"axiomdb/cmd/axm/internal/child"
	"axiomdb/cmd/axm/internal/client"
	"axiomdb/internal/pg/pgtools"
)

func (a *app) psqlCommand() *cobra.Command {
	var how launch
	var role string
	cmd := &cobra.Command{
		Use:   "psql BRANCH [-- PSQL_ARGUMENTS...]",
		Short: "Open psql on a branch",
		Example: `  axm psql add-coupons
  axm psql shop/prod/main --role ro -- -c 'SELECT count(*) FROM orders'`,
		Args:              func(cmd *cobra.Command, args []string) error { return how.take(cmd, args[:beforeDash(cmd, args)]) },
		ValidArgsFunction: firstArgument(a.completeBranches),
	}
	cmd.RunE = a.online(func(ctx context.Context, args []string) error {
		psql, err := findPsql(args[beforeDash(cmd, args):])
		if err != nil {
			return err
		}
		return a.launch(ctx, "psql", how, psql, func(_ client.Branch, found access) error { return pointPsql(psql, found, role) })
	})
	cmd.SetFlagErrorFunc(func(_ *cobra.Command, err error) error {
		if _, unknown := errors.AsType[*pflag.NotExistError](err); unknown {
			return usagef("%w: psql's own flags go after --", err)
		}
		return err
	})
	how.addFlags(cmd)
	enumFlag(cmd, &role, "role", "the database role (default the strongest that you may use)", "owner", "rw", "ro")
	return cmd
}

func beforeDash(cmd *cobra.Command, args []string) int {
	if dash := cmd.ArgsLenAtDash(); dash >= 0 {
		return dash
	}
	return len(args)
}

func findPsql(args []string) (*child.Command, error) {
	psql, err := child.Find("psql", args...)
	if err == nil {
		return psql, nil
	}
	// Homebrew and Postgres.app leave it off the PATH.
	if tools, err := pgtools.Find("", 0); err == nil {
		if psql, err := child.Find(tools.Path("psql"), args...); err == nil {
			return psql, nil
		}
	}
	return nil, startFailure(err).withHint("Install it (apt-get install postgresql-client, or brew install libpq), or use `axm query`.")
}

// pointPsql keeps the password out of the arguments, which every user of the machine can read.
func pointPsql(psql *child.Command, found access, role string) error {
	text := map[string]string{
		"": cmp.Or(found.DirectURL, found.applicationURL()), "owner": found.DirectURL, "rw": found.DatabaseURL, "ro": found.ReadonlyURL,
	}[role]
	if text == "" {
		return failf(exitForbidden, "this token may not connect as %s", role).withHint("Leave --role out.")
	}
	target, err := url.Parse(text)
	if err != nil {
		return errors.New("the server gave a URL that cannot be read") // Parse's error would quote the password.
	}
	password, _ := target.User.Password()
	target.User = url.User(target.User.Username())
	if found.caFile != "" {
		query := target.Query()
		query.Set("sslmode", "verify-full")
		query.Set("sslrootcert", found.caFile)
		target.RawQuery = strings.ReplaceAll(query.Encode(), "+", "%20") // libpq reads + as itself.
	}
	psql.Prepend("--dbname=" + target.String())
	psql.Setenv("PGPASSWORD", password)
	// Settings meant for other servers would send the password elsewhere, or replace it.
	psql.Setenv("PGHOSTADDR", "")
	psql.Setenv("PGSERVICE", "")
	return nil
}
