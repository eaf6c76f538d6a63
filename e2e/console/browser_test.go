package console

import (
	"cmp"
	"context"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"axiomdb/e2e/harness"
)

// browser is the one Chromium that all tests share.
var browser struct {
	start sync.Once
	ctx   context.Context
	stop  context.CancelFunc
	err   error
}

func startBrowser() {
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(cmp.Or(os.Getenv("AXIOMDB_TEST_CHROMIUM"), "chromium")), chromedp.DisableGPU,
		chromedp.Flag("disable-component-update", true), chromedp.Flag("disable-quic", true),
		// No name resolves, so the console is shown to work without any other host.
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox)
	}
	allocator, stop := chromedp.NewExecAllocator(context.Background(), options...)
	browser.ctx, _ = chromedp.NewContext(allocator)
	browser.stop, browser.err = stop, chromedp.Do(browser.ctx)
}

func closeBrowser() {
	if browser.stop != nil {
		_ = chromedp.Cancel(browser.ctx) // If it does not close by itself, stop kills it.
		browser.stop()
	}
}

// tab is a window with cookies and storage of its own. Any error or warning in its console fails the test.
type tab struct {
	t      *testing.T
	ctx    context.Context
	server *harness.Server

	tolerated []string
}

// newTab returns a tab that is not signed in.
func newTab(t *testing.T, server *harness.Server) *tab {
	t.Helper()
	if browser.start.Do(startBrowser); browser.err != nil {
		t.Fatalf("start Chromium: %v", browser.err)
	}
	ctx, closeTab := chromedp.NewContext(browser.ctx, chromedp.WithNewBrowserContext())
	t.Cleanup(closeTab)
	b := &tab{t: t, ctx: ctx, server: server}
	b.watchConsole()
	b.resize(wide)
	command(b, emulation.SetFocusEmulationEnabled, emulation.SetFocusEmulationEnabledParams{Enabled: true})
	return b
}

// signedIn returns a tab that has followed a one-time link of the token.
func signedIn(t *testing.T, server *harness.Server, token string) *tab {
	t.Helper()
	response, err := server.Do(harness.Request{Method: http.MethodPost, Path: "/v1/console/links", Token: token})
	if err != nil {
		t.Fatal(err)
	}
	var link struct{ URL string }
	response.Expect(t, http.StatusCreated).Decode(t, &link)
	b := newTab(t, server)
	b.do(chromedp.Navigate(link.URL))
	b.waitUntil(`Object.keys(localStorage).length > 0`)
	return b
}

// tolerate accepts console messages with these words, such as "status of 409" where a test asks for a refusal.
func (b *tab) tolerate(words ...string) { b.tolerated = append(b.tolerated, words...) }

func (b *tab) watchConsole() {
	const last = "the test is over"
	messages, complaints := chromedp.Console(b.ctx), make(chan []string, 1)
	go func() {
		var seen []string
		for message, err := range messages {
			if err != nil || message.Text == last {
				break
			}
			if message.IsException() || message.Type == "error" || message.Type == "warning" {
				seen = append(seen, message.Text+" at "+message.URL)
			}
		}
		complaints <- seen
	}()
	b.t.Cleanup(func() {
		// Messages keep their order, so none is still on its way after this one.
		evaluate[chromedp.Void](b, "console.log("+quote(last)+")")
		for _, complaint := range <-complaints {
			if !slices.ContainsFunc(b.tolerated, func(words string) bool { return strings.Contains(complaint, words) }) {
				b.t.Errorf("the browser's console says: %s", complaint)
			}
		}
		if b.t.Failed() {
			b.t.Logf("%s shows:\n%s", evaluate[string](b, "location.href"), b.text("body"))
		}
	})
}
