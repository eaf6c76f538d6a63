package command

import (
	"context"
	"errors"
	"net/url"

	"github.com/spf13/cobra"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/cmd/axm/internal/render"
)

func overlapFlag(cmd *cobra.Command, into *string) {
	durationFlag(cmd, into, "overlap", "how long the database passwords that this ends keep working, from 0s to 30d; needed if production uses one")
}

// confirmLoss is confirm, after a list of what would end. path is one of the API's lists of access.
func (a *app) confirmLoss(ctx context.Context, path string, query url.Values, word, consequence string, args ...any) error {
	// Without a terminal, --json keeps standard error for the error's object.
	if !a.yes && (interactive() || !a.out.JSON) {
		held, err := a.heldAccess(ctx, path, query)
		if err != nil {
			return err
		}
		a.showAccess(ctx, a.out.Aside(), held)
	}
	return a.confirm(ctx, word, consequence, args...)
}

// revoke makes a request that ends passwords. If production uses one and there is no overlap, it asks for one or says how to give it.
func revoke[T any](ctx context.Context, a *app, request client.Request, overlap string) (T, error) {
	request.Query = filter("overlap", overlap)
	result, err := client.Do[T](ctx, a.api, request)
	refusal, ok := errors.AsType[*client.Error](err)
	if !ok || refusal.Code != "PASSWORD_IN_USE" {
		return result, err
	}
	asks := interactive() && !a.yes
	if details, err := client.Decode[[]heldPassword](refusal.Passwords); err == nil && (asks || !a.out.JSON) {
		aside := a.out.Aside()
		aside.Note("In the last hour, production has used %s that this would end:", render.Count(len(details), "password"))
		a.showAccess(ctx, aside, heldAccess{Passwords: details})
	}
	if !asks {
		return result, a.explain(err).withHint("Nothing was changed. Pass --overlap 24h to leave time to redeploy, or --overlap 0s to disconnect those clients now.")
	}
	overlap, err = a.ask(ctx, "How long should the passwords keep working? Type a time to redeploy, such as 24h, or 0s to end them now: ")
	if err != nil {
		return result, err
	}
	if overlap == "" {
		return result, failf(exitNotConfirmed, "no time was given, so nothing was changed")
	}
	return revoke[T](ctx, a, request, overlap)
}
