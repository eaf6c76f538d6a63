// Package signin tests single sign-on against an OpenID provider on loopback: over HTTP, in headless Chromium and from axm.
//
// AXIOMDB_TEST_CHROMIUM and AXIOMDB_TEST_SCREENSHOTS work as in e2e/console.
package signin

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"axiomdb/e2e/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

const allowedDomain = "staff.example"

// site is two API servers on one catalog, with their provider.
type site struct {
	provider      *provider
	server, other *harness.Server
	catalogURL    string
	keyFile       string
}

// TestSingleSignOn takes its steps in turn, since they share the provider's queue of people.
func TestSingleSignOn(t *testing.T) {
	s := startSite(t)
	for _, step := range []struct {
		name string
		run  func(*testing.T)
	}{
		{"TokensWorkWhileTheProviderIsDown", s.tokensWorkWhileTheProviderIsDown}, // It started the servers that way.
		{"BadIDTokensAreRefused", s.badIDTokensAreRefused},
		{"BadAnswersAreRefused", s.badAnswersAreRefused},
		{"OnlyAddedUsersAndAllowedDomainsGetIn", s.onlyAddedUsersAndAllowedDomainsGetIn},
		{"AUserIsTiedToASubject", s.aUserIsTiedToASubject},
		{"ADeletedUserStaysOut", s.aDeletedUserStaysOut},
		{"ASignInLastsTwelveHours", s.aSignInLastsTwelveHours},
		{"ALoginGoesOnlyToItsOwnAxm", s.aLoginGoesOnlyToItsOwnAxm},
		{"ALoginEnds", s.aLoginEnds},
		{"Chromium", s.inChromium},
		{"LoginsAndGuessesAreBounded", s.loginsAndGuessesAreBounded}, // It uses up the address's allowance.
		{"LogsHoldNoSecret", s.logsHoldNoSecret},
	} {
		t.Run(step.name, step.run)
	}
}

func startSite(t *testing.T) *site {
	p, programs := startProvider(t), harness.StartSite(t)
	p.change(func() { p.down = true })
	programs.Env["AXIOMDB_OIDC_CLIENT_SECRET"] = p.ClientSecret
	flags := []string{"--oidc-issuer", p.Issuer(), "--oidc-client-id", p.ClientID, "--oidc-allowed-domains", "other.example," + allowedDomain}
	s := &site{provider: p, server: programs.Control(t, flags...), other: programs.Control(t, flags...), catalogURL: programs.Env["AXIOMDB_CATALOG_URL"]}
	s.keyFile = programs.Env["AXIOMDB_MASTER_KEY_FILE"]
	s.server.Command = []string{harness.Binary(), "serve"}
	delete(s.server.Env, "AXIOMDB_PG_OPTION")
	s.server.Start(t)
	s.other.Start(t)
	return s
}

func newPerson(domain string) person {
	name := strings.ToLower(rand.Text()[:10])
	return person{subject: "subject-" + name, email: name + "@" + domain}
}

// add returns the new user's id and first token.
func (s *site) add(t *testing.T, email string) (id, token string) {
	t.Helper()
	var user struct{ ID, Token string }
	s.server.Call(t, http.MethodPost, "/v1/users", harness.JSON{"email": email}).Expect(t, http.StatusCreated).Decode(t, &user)
	return user.ID, user.Token
}

// lastEvent returns the metadata of the newest audit event of a kind.
func (s *site) lastEvent(t *testing.T, kind string) map[string]any {
	t.Helper()
	var page struct {
		Data []struct{ Metadata map[string]any }
	}
	s.server.Call(t, http.MethodGet, "/v1/audit?limit=1&event="+kind, nil).Expect(t, http.StatusOK).Decode(t, &page)
	if len(page.Data) == 0 {
		t.Fatalf("the audit trail has no %s", kind)
	}
	return page.Data[0].Metadata
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func contains(text, wanted string) error {
	if !strings.Contains(text, wanted) {
		return fmt.Errorf("no %q in %q", wanted, text)
	}
	return nil
}
