package command

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/cmd/axm/internal/config"
)

// loginMethod is the zero value for single sign-on where the server has it, and otherwise a pasted token.
type loginMethod struct{ withToken, noBrowser bool }

func (a *app) loginCommand() *cobra.Command {
	var (
		caFile string
		method loginMethod
	)
	cmd := &cobra.Command{
		Use:   "login [URL]",
		Short: "Remember a server, its CA and your token",
		Long: `Remember a server, its CA and your token.
If the server has single sign-on, this opens your browser, or shows a code on a machine without one. Otherwise it asks for a token.`,
		Example: `  axm login https://db.example.com:4060 --ca-file ca.crt
  axm login https://db.example.com:4060 --no-browser
  axm login https://db.example.com:4060 --with-token < token.txt`,
		Args: arguments(0, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if method.withToken && method.noBrowser {
				return usagef("give --with-token or --no-browser, not both")
			}
			if !method.withToken && !method.noBrowser && !interactive() {
				return usagef("there is no terminal to ask for the token").withHint("Pass it on standard input, with --with-token. For single sign-on, --no-browser shows a code.")
			}
			return a.login(cmd.Context(), cmp.Or(first(args), a.urlFlag), cmp.Or(caFile, os.Getenv("AXIOMDB_CA_FILE")), method)
		},
	}
	cmd.Flags().StringVar(&caFile, "ca-file", "", "the `file` of the server's private CA: ca.crt from its data folder")
	cmd.Flags().BoolVar(&method.withToken, "with-token", false, "read the token from standard input")
	cmd.Flags().BoolVar(&method.noBrowser, "no-browser", false, "for single sign-on, show a code to type in any browser")
	return cmd
}

func (a *app) login(ctx context.Context, url, caFile string, method loginMethod) (err error) {
	if err := a.chooseServer(ctx, url); err != nil {
		return err
	}
	if caFile != "" {
		if a.target.CA, err = config.ReadCA(caFile); err != nil {
			return usagef("%w", err)
		}
	}
	// A wrong address or CA shows before anyone has fetched a token.
	a.target.Token = ""
	a.openClient()
	if _, err := client.Get[client.Original](ctx, a.api, "/healthz"); err != nil {
		return err
	}
	if a.target.Token, err = a.obtainToken(ctx, method); err != nil {
		return err
	}
	a.target.TokenSource = config.FromLogin
	a.openClient()
	me, err := client.Get[client.Identity](ctx, a.api, client.Path("me"))
	if err != nil {
		return err
	}
	err = config.Update(func(file *config.File) {
		server := file.Servers[a.target.URL]
		server.Token = a.target.Token
		if caFile != "" {
			server.CA = string(a.target.CA)
		}
		file.Current, file.Servers[a.target.URL] = a.target.URL, server
	})
	if err != nil {
		return err
	}
	a.warnIfLoginIsOverridden()
	return a.out.Changed(me, "Logged in to %s as %s.", a.target.URL, cmp.Or(me.Email, me.Name))
}

func (a *app) chooseServer(ctx context.Context, url string) (err error) {
	a.target, err = config.Resolve(url)
	if !errors.Is(err, config.ErrNoServer) {
		return err
	}
	if interactive() {
		if url, err = a.ask(ctx, "The server's address: "); err != nil {
			return err
		}
	}
	if url == "" {
		return usagef("the server's address is missing").withHint("Run `axm login https://db.example.com:4060`.")
	}
	a.target, err = config.Resolve(url)
	return err
}

// readSecret reads standard input, or asks for a line that the terminal does not show.
func (a *app) readSecret(ctx context.Context, question string) (string, error) {
	read := func() (string, error) { return config.Text(os.Stdin, "standard input") }
	// The echo is off before the prompt shows, so a quick paste stays unseen too.
	stdin := int(os.Stdin.Fd())
	if state, err := term.MakeRaw(stdin); err == nil {
		defer func() { _ = term.Restore(stdin, state); a.out.Prompt("\n") }()
		a.out.Prompt(question)
		read = readUnseen
	}
	return interruptibly(ctx, read)
}

func (a *app) obtainToken(ctx context.Context, method loginMethod) (string, error) {
	if method.withToken {
		return a.readToken(ctx)
	}
	offered, err := a.offersSignOn(ctx)
	switch {
	case err != nil:
		return "", err
	case offered:
		return a.signOn(ctx, !method.noBrowser && browserOpener() != "")
	case method.noBrowser:
		return "", usagef("%s has no single sign-on", a.target.URL).withHint("Leave out --no-browser, and give a token.")
	}
	return a.readToken(ctx)
}

func (a *app) readToken(ctx context.Context) (string, error) {
	text, err := a.readSecret(ctx, fmt.Sprintf("Paste your token for %s: ", a.target.URL))
	if err != nil {
		return "", err
	}
	token, err := config.ParseToken(text)
	if err != nil {
		return "", failf(exitAuth, "%w", err).withHint("An admin gets one for you with `axm users create` or `axm tokens create --user`.")
	}
	return token, nil
}

// readUnseen reads a line from a terminal in raw mode, where Ctrl-C is no signal.
func readUnseen() (string, error) {
	typed, err := term.NewTerminal(struct {
		io.Reader
		io.Writer
	}{os.Stdin, io.Discard}, "").ReadPassword("")
	if errors.Is(err, io.EOF) {
		return "", context.Canceled
	}
	return typed, err
}

func (a *app) warnIfLoginIsOverridden() {
	if _, set := os.LookupEnv("AXIOMDB_TOKEN"); set {
		a.out.Warn("AXIOMDB_TOKEN is set, and counts in place of this login")
	}
	if next, err := config.Resolve(""); err != nil || next.URL != a.target.URL {
		a.out.Warn("AXIOMDB_URL or AXIOMDB_DATA_DIR names another server, and counts in place of this one")
	}
}

func (a *app) logoutCommand() *cobra.Command {
	var revoke bool
	cmd := &cobra.Command{
		Use: "logout", Short: "Forget your token for the server", Args: arguments(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error { return a.logout(cmd.Context(), revoke) },
	}
	cmd.Flags().BoolVar(&revoke, "revoke", false, "revoke the token too, so that no copy of it works")
	return cmd
}

func (a *app) logout(ctx context.Context, revoke bool) (err error) {
	if a.target, err = config.Resolve(a.urlFlag); err != nil {
		return err
	}
	if a.target.Token == "" || a.target.TokenSource != config.FromLogin {
		return failf(exitAuth, "you are not logged in to %s", a.target.URL)
	}
	if revoke {
		a.openClient()
		me, err := client.Get[client.Identity](ctx, a.api, client.Path("me"))
		if err == nil {
			_, err = client.Delete[token](ctx, a.api, client.Path("tokens", me.TokenID))
		}
		if err != nil && !client.HasCode(err, "UNAUTHORIZED") {
			return err
		}
	}
	// The server stays the current one, so that no later command falls to another unnoticed.
	if err := config.UpdateServer(a.target.URL, func(server *config.Server) { server.Token = "" }); err != nil {
		return err
	}
	return a.out.Result(map[string]any{"url": a.target.URL, "revoked": revoke}, func() {
		a.out.Done("Logged out of %s.", a.target.URL)
		if next, _ := config.Resolve(a.target.URL); next.Token != "" {
			a.out.Hint("You can read the server's data folder, so axm now acts as its admin.")
		}
	})
}
