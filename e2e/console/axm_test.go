package console

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"axiomdb/e2e/harness"
)

func TestAxmSignsABrowserInWithNoSecretInItsArguments(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	axm := server.Axm(t).With("AXIOMDB_CONFIG_DIR", filepath.Join(t.TempDir(), "a #b"))
	// axm does not wait for the browser, so the test opens what this one was given.
	browser := filepath.Join(axm.Dir, "browser")
	if err := os.WriteFile(browser, []byte("#!/bin/sh\nprintf %s \"$*\" >opening && mv opening opened\n"), 0o700); err != nil {
		t.Fatal(err)
	}
	axm.With("BROWSER", browser).InTerminal(t, 200, "console").End(t, 0)
	var arguments []byte
	harness.Eventually(t, func() (err error) {
		arguments, err = os.ReadFile(filepath.Join(axm.Dir, "opened"))
		return err
	})
	page := string(arguments)
	if info, err := os.Stat(harness.ParseURL(t, page).Path); err != nil || info.Mode().Perm() != 0o600 || strings.Contains(page, "link=") {
		t.Fatalf("the browser got %q, which is no private file (%v)", page, err)
	}
	b := newTab(t, server)
	// The page leaves at once, which may cut this navigation short.
	_, _ = try(b, chromedp.Navigate(page))
	b.see("admin@localhost", "Platform policy")
}
