package command

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/cmd/axm/internal/config"
	"axiomdb/internal/names"
)

const (
	tokenNameHelp  = "A NAME is that of one of yours, or of a service token of the current project."
	tokenUserUsage = "look for the name among the tokens of the user with this `email`, as an admin"
)

func (a *app) tokensAccessCommand() *cobra.Command {
	var userName string
	cmd := &cobra.Command{
		Use:   "access NAME|ID",
		Short: "List what would end if you revoked a token",
		Long:  "List what would end if you revoked a token. " + tokenNameHelp,
		Args:  arguments(1, 1),
		RunE: a.online(func(ctx context.Context, args []string) error {
			found, err := a.token(ctx, args[0], userName)
			if err != nil {
				return err
			}
			return a.printAccess(ctx, client.Path("tokens", found.ID, "access"), nil)
		}),
	}
	cmd.Flags().StringVar(&userName, "user", "", tokenUserUsage)
	return cmd
}

func (a *app) tokensRevokeCommand() *cobra.Command {
	var userName, overlap string
	cmd := &cobra.Command{
		Use: "revoke NAME|ID", Aliases: []string{"rm", "delete"},
		Short: "Revoke a token, with its database passwords and the tokens that it made",
		Long:  "Revoke a token, with its database passwords and the tokens that it made.\n" + tokenNameHelp,
		Args:  arguments(1, 1),
		RunE: a.online(func(ctx context.Context, args []string) error {
			name, whose := args[0], ""
			found, err := a.token(ctx, name, userName)
			if err != nil {
				return err
			}
			if found.Name != "" {
				whose = " of " + found.holder(a.holderNames(ctx))
			}
			err = a.confirmLoss(ctx, client.Path("tokens", found.ID, "access"), nil, name, "revoke the token %s%s, and shut out whatever depends on it", name, whose)
			if err != nil {
				return err
			}
			revoked, err := revoke[token](ctx, a, client.Request{Method: http.MethodDelete, Path: client.Path("tokens", found.ID)}, overlap)
			if err != nil {
				return err
			}
			return a.out.Result(revoked, func() {
				a.out.Done("Revoked the token %s.", revoked.Name)
				a.showEnded(revoked.Ended, revoked.ID)
			})
		}),
	}
	cmd.Flags().StringVar(&userName, "user", "", tokenUserUsage)
	overlapFlag(cmd, &overlap)
	return cmd
}

// token finds one by its name. Given an id, it returns only that.
func (a *app) token(ctx context.Context, name, userName string) (token, error) {
	if _, err := config.ParseToken(name); err == nil {
		return token{}, usagef("give the token's name or id, not its text").withHint("With that token in AXIOMDB_TOKEN, `axm whoami` shows its id.")
	}
	if strings.HasPrefix(name, string(names.TokenID)) {
		return token{ID: name}, nil
	}
	return a.tokenCalled(ctx, name, userName)
}

// tokenCalled does not look in other projects or among other users' tokens unasked: theirs have names such as "deploy" too.
func (a *app) tokenCalled(ctx context.Context, name, userName string) (token, error) {
	tokens, err := a.tokens(ctx, "", userName, false)
	if err != nil {
		return token{}, err
	}
	tokens = slices.DeleteFunc(tokens, func(t token) bool { return t.Name != name })
	if len(tokens) == 0 || userName != "" {
		return theOne(tokens, "token called "+name, "axm tokens list")
	}
	me, err := client.Get[client.Identity](ctx, a.api, client.Path("me"))
	if err != nil {
		return token{}, err
	}
	var project client.Project
	if slices.ContainsFunc(tokens, func(t token) bool { return t.ProjectID != "" }) {
		if project, err = a.project(ctx, ""); err != nil {
			return token{}, err
		}
	}
	tokens = slices.DeleteFunc(tokens, func(t token) bool { return cmp.Or(t.ProjectID, t.UserID) != project.ID && t.UserID != me.ID })
	if len(tokens) == 0 {
		return token{}, failf(exitNotFound, "neither you nor the current project has a token called %s", name).
			withHint("For someone else's, pass --project or --user, or its id from `axm tokens list`.")
	}
	return theOne(tokens, "token called "+name, "axm tokens list")
}
