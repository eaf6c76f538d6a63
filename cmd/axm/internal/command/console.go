package command

import (
	"cmp"
	"context"
	"html"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/cmd/axm/internal/config"
	"axiomdb/cmd/axm/internal/render"
	"axiomdb/internal/atomicfile"
)

type consoleLink struct {
	URL       string    `json:"url"`
	ExpiresAt time.Time `json:"expires_at"`
}

func (a *app) consoleCommand() *cobra.Command {
	var noBrowser bool
	cmd := &cobra.Command{
		Use:   "console",
		Short: "Open the web console, signed in as you",
		Long: `Print a link that signs one browser in to the web console, with the rights of your token.
From a terminal on a desktop, also open it. BROWSER names the program for that.`,
		Args:              arguments(0, 0),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: a.online(func(ctx context.Context, _ []string) error {
			link, err := client.Post[consoleLink](ctx, a.api, client.Path("console", "links"), nil)
			if err != nil {
				return err
			}
			// Only the code is taken: behind a proxy or a tunnel, the server does not know the address that reaches it.
			_, code, _ := strings.Cut(link.URL, "#link=")
			link.URL = a.api.URL() + "/console/#link=" + url.PathEscape(code)
			return a.out.Result(link, func() {
				a.out.Println(link.URL)
				a.out.Hint("The link works once, and expires %s. Whoever opens it acts as you.", render.Time(link.ExpiresAt).Text)
				if !noBrowser && a.out.Terminal() {
					a.openBrowser(link.URL)
				}
			})
		}),
	}
	cmd.Flags().BoolVar(&noBrowser, "no-browser", false, "only print the link")
	return cmd
}

// browserOpener returns the program that shows a page on this machine, or "" if there is none.
func browserOpener() string {
	switch {
	case os.Getenv("BROWSER") != "":
		return os.Getenv("BROWSER")
	case runtime.GOOS == "darwin" && os.Getenv("SSH_CONNECTION") == "":
		return "open"
	case cmp.Or(os.Getenv("DISPLAY"), os.Getenv("WAYLAND_DISPLAY")) != "":
		return "xdg-open"
	}
	return ""
}

func (a *app) openBrowser(link string) {
	opener := browserOpener()
	if opener == "" {
		return
	}
	page, err := savePageThatOpens(link)
	if err == nil {
		// The browser outlives axm and its terminal, and has no use for the token.
		browser := exec.CommandContext(context.Background(), opener, page)
		browser.Env = append(os.Environ(), "AXIOMDB_TOKEN=")
		browser.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
		err = browser.Start()
	}
	if err != nil {
		a.out.Warn("open the link yourself, since no browser starts: %v", err)
		return
	}
	a.out.Hint("If the browser does not show the console, give it the link yourself.")
}

// savePageThatOpens returns the URL of a private file that leads to link. The link must not be
// in the browser's arguments, where every user of the machine could read it and use it first.
func savePageThatOpens(link string) (string, error) {
	dir, err := config.Dir()
	if err != nil {
		return "", err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return "", err
	}
	page := url.URL{Scheme: "file", Path: filepath.Join(dir, "console.html")}
	content := `<!doctype html><title>AxiomDB</title><meta http-equiv="refresh" content="0; url=` + html.EscapeString(link) + `">`
	return page.String(), atomicfile.Write(page.Path, []byte(content), 0o600)
}
