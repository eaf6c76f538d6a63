package signin

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/chromedp"

	"axiomdb/e2e/harness"
)

const button = "Continue with single sign-on"

func (s *site) inChromium(t *testing.T) {
	browser := startChromium(t)
	for name, test := range map[string]func(*testing.T, tab){
		"Console": s.consoleSignsIn, "AnotherTabsAnswer": s.consoleRefusesAnotherTabsAnswer,
		"AxmWithABrowser": s.axmOpensABrowser, "AxmWithACode": s.axmShowsACode, "AxmDenied": s.axmHearsOfADenial,
	} {
		t.Run(name, func(t *testing.T) { test(t, newTab(t, browser)) })
	}
	t.Run("AxmWithAToken", func(t *testing.T) {
		harness.NewAxm(t).Reading(s.server.Token(t)).Run(t, "login", s.server.APIURL, "--with-token")
	})
}

func (b tab) hasNoCodeInItsHistory() {
	b.t.Helper()
	history, err := chromedp.Call(b.ctx, page.GetNavigationHistory, struct{}{})
	must(b.t, err)
	for _, entry := range history.Entries {
		if strings.Contains(entry.URL, "code=") {
			b.t.Errorf("the tab's history holds %s", entry.URL)
		}
	}
}

func (s *site) consoleSignsIn(t *testing.T, b tab) {
	who, address := newPerson("example.com"), s.server.APIURL+"/console/tokens?a=b"
	b.open(address)
	b.see(button)
	b.screenshot("sign-on")
	s.provider.QueueUser(who)
	b.click(button)
	b.see("here is no user " + who.email)
	b.screenshot("sign-on-refused")

	s.add(t, who.email)
	s.provider.QueueUser(who)
	b.click(button)
	b.await(`document.querySelector("nav") && location.href === %q`, address)
	b.see(who.email)
	b.hasNoCodeInItsHistory()
}

func (s *site) consoleRefusesAnotherTabsAnswer(t *testing.T, b tab) {
	b.open(s.server.APIURL + "/sign-on/callback?" + s.visitProvider(t, newPerson(allowedDomain)).answer.Encode())
	b.see("This tab did not begin that sign-in", button)
}

func awaitFile(t *testing.T, path string, pattern string) (found string) {
	t.Helper()
	harness.Eventually(t, func() error {
		text, _ := os.ReadFile(path) // It may not be there yet.
		if found = regexp.MustCompile(pattern).FindString(string(text)); found == "" {
			return contains(string(text), pattern)
		}
		return nil
	})
	return found
}

// loginWithABrowser runs axm on a desktop, and opens in b what axm gives its browser.
func (s *site) loginWithABrowser(t *testing.T, b tab, axm *harness.Axm, who person) *harness.Terminal {
	t.Helper()
	opener := filepath.Join(axm.Dir, "browser")
	must(t, os.WriteFile(opener, []byte("#!/bin/sh\nprintf %s \"$*\" >opened\n"), 0o700))
	terminal := axm.With("BROWSER", opener).InTerminal(t, 200, "login", s.server.APIURL)
	s.provider.QueueUser(who)
	b.open(awaitFile(t, filepath.Join(axm.Dir, "opened"), `^file:.*\.html$`))
	machine, err := os.Hostname()
	must(t, err)
	b.see("Let axm act as you?", who.email, machine, "from 127.0.0.1")
	return terminal
}

func expectLoggedIn(t *testing.T, axm *harness.Axm, who person) {
	t.Helper()
	var me resource
	axm.With("AXIOMDB_DATA_DIR", "").JSON(t, &me, "whoami")
	equal(t, "axm's user", me.Email, who.email)
	lastsAbout(t, "axm's login", me.ExpiresAt, 12*time.Hour)
}

func (s *site) axmOpensABrowser(t *testing.T, b tab) {
	who, axm := newPerson(allowedDomain), harness.NewAxm(t)
	terminal := s.loginWithABrowser(t, b, axm, who)
	b.screenshot("axm-approval")
	b.click("Approve")
	b.see("Login approved")
	must(t, contains(terminal.End(t, 0), "as "+who.email))
	expectLoggedIn(t, axm, who)
	b.hasNoCodeInItsHistory()
}

func (s *site) axmHearsOfADenial(t *testing.T, b tab) {
	terminal := s.loginWithABrowser(t, b, harness.NewAxm(t), newPerson(allowedDomain))
	b.click("Deny")
	b.see("Login denied")
	must(t, contains(terminal.End(t, 3), "denied in the browser"))
}

func (s *site) axmShowsACode(t *testing.T, b tab) {
	who := newPerson(allowedDomain)
	axm := harness.NewAxm(t).With("BROWSER", "").With("DISPLAY", "").With("WAYLAND_DISPLAY", "").With("SSH_CONNECTION", "a test")
	terminal := axm.InTerminal(t, 200, "login", s.server.APIURL)
	address := s.server.APIURL + "/console/axm-login"
	terminal.Await(t, "Open "+address+" in any browser")
	terminal.Await(t, "The code expires")
	code := regexp.MustCompile(`[A-Z]{4}-[A-Z]{4}`).FindString(terminal.Screen())
	s.provider.QueueUser(who)
	b.open(address)
	b.fill("user_code", "AAAA-AAAA")
	b.click("Continue")
	b.see("login waits for this code")
	b.screenshot("axm-code")
	b.fill("user_code", code)
	b.click("Continue")
	b.click("Approve")
	b.see("Login approved")
	terminal.End(t, 0)
	expectLoggedIn(t, axm, who)
}
