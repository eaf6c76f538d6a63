package signin

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/chromedp/chromedp"

	"axiomdb/e2e/harness"
)

func startChromium(t *testing.T) context.Context {
	t.Helper()
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(cmp.Or(os.Getenv("AXIOMDB_TEST_CHROMIUM"), "chromium")), chromedp.DisableGPU,
		chromedp.Flag("disable-component-update", true), chromedp.Flag("disable-quic", true),
		// The provider has a name of its own for loopback, so that its redirect crosses sites as a real one does.
		chromedp.Flag("host-resolver-rules", "MAP localhost 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox)
	}
	allocator, stop := chromedp.NewExecAllocator(context.Background(), options...)
	browser, _ := chromedp.NewContext(allocator)
	t.Cleanup(func() {
		_ = chromedp.Cancel(browser) // If it does not close by itself, stop kills it.
		stop()
	})
	must(t, chromedp.Do(browser))
	return browser
}

// tab is a window with cookies and storage of its own.
type tab struct {
	t   *testing.T
	ctx context.Context
}

func newTab(t *testing.T, browser context.Context) tab {
	t.Helper()
	ctx, closeTab := chromedp.NewContext(browser, chromedp.WithNewBrowserContext())
	t.Cleanup(closeTab)
	must(t, chromedp.Do(ctx, chromedp.EmulateViewport(1000, 800)))
	return tab{t, ctx}
}

func run[T any](b tab, action chromedp.Action[T]) (T, error) {
	ctx, cancel := context.WithTimeout(b.ctx, harness.Timeout)
	defer cancel()
	return chromedp.Run(ctx, action)
}

// open does not mind that a page which leaves at once cuts its navigation short.
func (b tab) open(address string) { _, _ = run(b, chromedp.Navigate(address)) }

// await repeats a script's expression until it is truthy.
func (b tab) await(format string, args ...any) {
	b.t.Helper()
	expression := fmt.Sprintf(format, args...)
	harness.Eventually(b.t, func() error {
		problem, err := run(b, chromedp.Evaluate[string]("("+expression+`) ? "" : location.href + " shows " + document.body.innerText`))
		if err == nil && problem != "" {
			return fmt.Errorf("waiting for %s, and %s", expression, problem)
		}
		return err
	})
}

func (b tab) see(texts ...string) {
	b.t.Helper()
	for _, text := range texts {
		b.await("document.body.innerText.includes(%q)", text)
	}
}

func (b tab) click(name string) {
	b.t.Helper()
	b.await(`(e => (e?.click(), e))([...document.querySelectorAll("button")].find(e => e.innerText.trim() === %q))`, name)
}

func (b tab) fill(name, text string) {
	b.t.Helper()
	b.await(`(e => e && (e.value = %q))(document.querySelector("input[name=%s]"))`, text, name)
}

func (b tab) screenshot(name string) {
	b.t.Helper()
	if folder := os.Getenv("AXIOMDB_TEST_SCREENSHOTS"); folder != "" {
		picture, err := run(b, chromedp.FullScreenshot(100))
		must(b.t, err)
		harness.WriteFile(b.t, filepath.Join(folder, name+".png"), picture)
	}
}
