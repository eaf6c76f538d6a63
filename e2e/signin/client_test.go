package signin

import (
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"axiomdb/e2e/harness"
)

// caller sends requests with a token, with a session, or with neither.
type caller struct {
	server *harness.Server
	token  string
	header http.Header
}

func (c caller) call(t *testing.T, method, path string, body any) harness.Response {
	t.Helper()
	response, err := c.server.Do(harness.Request{Method: method, Path: path, Token: c.token, Header: c.header, Body: body})
	must(t, err)
	return response
}

// resource has the fields that the tests read from any answer.
type resource struct {
	ID, Email, Token, Status, URL, Attempt, Machine string

	TokenID     string    `json:"token_id"`
	ExpiresAt   time.Time `json:"expires_at"`
	CSRFToken   string    `json:"csrf_token"`
	UserCode    string    `json:"user_code"`
	RedirectURL string    `json:"redirect_url"`
}

func decode(t *testing.T, response harness.Response, status int) (r resource) {
	t.Helper()
	response.Expect(t, status).Decode(t, &r)
	return r
}

func (c caller) me(t *testing.T) resource {
	t.Helper()
	return decode(t, c.call(t, http.MethodGet, "/v1/me", nil), http.StatusOK)
}

func cookieOf(t *testing.T, response harness.Response) string {
	t.Helper()
	for _, cookie := range (&http.Response{Header: response.Header}).Cookies() {
		if cookie.Value != "" {
			return cookie.Name + "=" + cookie.Value
		}
	}
	return ""
}

// trip is what a browser has when the provider sends it back.
type trip struct {
	attempt string
	answer  url.Values
}

func (s *site) visitProvider(t *testing.T, who person) trip {
	t.Helper()
	begun := decode(t, caller{server: s.server}.call(t, http.MethodPost, "/v1/sign-on/attempts", nil), http.StatusCreated)
	asked := harness.ParseURL(t, begun.URL).Query()
	equal(t, "PKCE", asked.Get("code_challenge_method"), "S256")
	equal(t, "the redirect URL", asked.Get("redirect_uri"), s.server.APIURL+"/sign-on/callback")
	s.provider.QueueUser(who)
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, begun.URL, nil)
	must(t, err)
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	must(t, err)
	defer response.Body.Close()
	back, err := response.Location()
	must(t, err)
	return trip{attempt: begun.Attempt, answer: back.Query()}
}

// finish goes to the server that did not begin the trip, as a balancer may have it.
func (s *site) finish(t *testing.T, trip trip) harness.Response {
	t.Helper()
	callback := caller{server: s.other}.call(t, http.MethodGet, "/sign-on/callback?session_state=1&"+trip.answer.Encode(), nil).Expect(t, http.StatusSeeOther)
	equal(t, "the page after the callback", callback.Header.Get("Location"), "/console/sign-on")
	browser := caller{server: s.other, header: http.Header{"Cookie": {cookieOf(t, callback)}}}
	return browser.call(t, http.MethodPost, "/v1/sign-on/session", harness.JSON{"attempt": trip.attempt})
}

func (s *site) signOn(t *testing.T, who person) caller {
	t.Helper()
	response := s.finish(t, s.visitProvider(t, who))
	session := decode(t, response, http.StatusCreated)
	return caller{server: s.server, header: http.Header{"Cookie": {cookieOf(t, response)}, "X-Csrf-Token": {session.CSRFToken}}}
}

// refuses expects no session, and the reason in the audit trail.
func (s *site) refuses(t *testing.T, trip trip, reason string) {
	t.Helper()
	const count = "SELECT count(*) FROM audit_events WHERE event = 'SIGN_ON_REFUSED'"
	catalog := harness.Connect(t, s.catalogURL)
	defer catalog.Close(t.Context())
	var before, after int
	must(t, catalog.QueryRow(t.Context(), count).Scan(&before))
	response := s.finish(t, trip).Expect(t, http.StatusForbidden)
	must(t, catalog.QueryRow(t.Context(), count).Scan(&after))
	equal(t, "the session's cookie", cookieOf(t, response), "")
	equal(t, "new refusals in the audit trail", after-before, 1)
	equal(t, "the reason", s.lastEvent(t, "SIGN_ON_REFUSED")["reason"], any(reason))
	if code := trip.answer.Get("code"); code != "" && strings.Contains(string(response.Body), code) {
		t.Errorf("the refusal quotes the code: %s", response.Body)
	}
}
