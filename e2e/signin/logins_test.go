package signin

import (
	"net/http"
	"strings"
	"testing"

	"golang.org/x/oauth2"

	"axiomdb/e2e/harness"
)

const loginsPath = "/v1/sign-on/logins"

// login is a run of `axm login`, as the API sees it.
type login struct {
	resource
	verifier string
}

// startLogin gets a user code if port is 0. Nothing connects to the port.
func (s *site) startLogin(t *testing.T, port int) login {
	t.Helper()
	verifier := oauth2.GenerateVerifier()
	body := harness.JSON{"code_challenge": oauth2.S256ChallengeFromVerifier(verifier), "machine": "laptop"}
	if port != 0 {
		body["port"] = port
	}
	return login{decode(t, caller{server: s.other}.call(t, http.MethodPost, loginsPath, body), http.StatusCreated), verifier}
}

func (s *site) collect(t *testing.T, l login, code string) harness.Response {
	t.Helper()
	return caller{server: s.other}.call(t, http.MethodPost, loginsPath+"/"+l.ID+"/token", harness.JSON{"code_verifier": l.verifier, "code": code})
}

func (c caller) claim(t *testing.T, field, value string) harness.Response {
	t.Helper()
	return c.call(t, http.MethodPatch, loginsPath, harness.JSON{field: value})
}

func (c caller) decide(t *testing.T, l login, approve bool) harness.Response {
	t.Helper()
	return c.call(t, http.MethodPatch, loginsPath+"/"+l.ID, harness.JSON{"approve": approve})
}

func (s *site) approvedLogin(t *testing.T, session caller) login {
	t.Helper()
	l := s.startLogin(t, 0)
	session.claim(t, "user_code", l.UserCode).Expect(t, http.StatusOK)
	session.decide(t, l, true).Expect(t, http.StatusOK)
	return l
}

func (s *site) loginApprovedBy(t *testing.T, session caller) caller {
	t.Helper()
	return caller{server: s.server, token: decode(t, s.collect(t, s.approvedLogin(t, session), ""), http.StatusOK).Token}
}

func (s *site) aLoginGoesOnlyToItsOwnAxm(t *testing.T) {
	who := newPerson(allowedDomain)
	_, token := s.add(t, who.email)
	user, stranger := s.signOn(t, who), s.signOn(t, newPerson(allowedDomain))

	t.Run("with a code", func(t *testing.T) {
		l := s.startLogin(t, 0)
		// What a link can carry does not stand in for the typed code.
		user.claim(t, "id", l.ID).Expect(t, http.StatusNotFound)
		user.decide(t, l, true).Expect(t, http.StatusNotFound)

		opened := caller{server: s.server}.call(t, http.MethodPost, "/v1/console/session", harness.JSON{"token": token})
		byToken := caller{server: s.server, header: http.Header{"Cookie": {cookieOf(t, opened)}, "X-Csrf-Token": {decode(t, opened, http.StatusCreated).CSRFToken}}}
		byToken.claim(t, "user_code", l.UserCode).Expect(t, http.StatusForbidden)

		equal(t, "the machine", decode(t, user.claim(t, "user_code", strings.ToLower(strings.ReplaceAll(l.UserCode, "-", " "))), http.StatusOK).Machine, "laptop")
		stranger.claim(t, "user_code", l.UserCode).Expect(t, http.StatusNotFound)
		stranger.decide(t, l, true).Expect(t, http.StatusNotFound)
		byToken.decide(t, l, true).Expect(t, http.StatusForbidden)
		equal(t, "before the approval", decode(t, s.collect(t, l, ""), http.StatusOK), resource{Status: "pending"})

		user.decide(t, l, true).Expect(t, http.StatusOK)
		equal(t, "the event", s.lastEvent(t, "AXM_LOGIN_APPROVED")["login_id"], any(l.ID))
		user.claim(t, "user_code", l.UserCode).Expect(t, http.StatusNotFound)
		s.collect(t, login{l.resource, oauth2.GenerateVerifier()}, "").Expect(t, http.StatusUnauthorized)
		equal(t, "the user", caller{server: s.server, token: decode(t, s.collect(t, l, ""), http.StatusOK).Token}.me(t).Email, who.email)
		s.collect(t, l, "").Expect(t, http.StatusUnauthorized)
	})
	t.Run("with a port", func(t *testing.T) {
		l := s.startLogin(t, 50000)
		user.claim(t, "id", l.ID).Expect(t, http.StatusOK)
		code, onLoopback := strings.CutPrefix(decode(t, user.decide(t, l, true), http.StatusOK).RedirectURL, "http://127.0.0.1:50000/?code=")
		equal(t, "the browser goes to loopback", onLoopback, true)
		// Whoever started the login and sent its link has the verifier, but not the code.
		for _, guess := range []string{"", strings.Repeat("A", len(code))} {
			equal(t, "without the code", decode(t, s.collect(t, l, guess), http.StatusOK), resource{Status: "pending"})
		}
		s.collect(t, login{l.resource, oauth2.GenerateVerifier()}, code).Expect(t, http.StatusUnauthorized)
		equal(t, "with both", decode(t, s.collect(t, l, code), http.StatusOK).Status, "approved")
		s.collect(t, l, code).Expect(t, http.StatusUnauthorized)
	})
}

func (s *site) aLoginEnds(t *testing.T) {
	user := s.signOn(t, newPerson(allowedDomain))
	denied := s.startLogin(t, 0)
	user.claim(t, "user_code", denied.UserCode).Expect(t, http.StatusOK)
	user.decide(t, denied, false).Expect(t, http.StatusOK)
	user.decide(t, denied, true).Expect(t, http.StatusNotFound)
	s.collect(t, denied, "").Expect(t, http.StatusUnauthorized)
	equal(t, "the event", s.lastEvent(t, "AXM_LOGIN_DENIED")["login_id"], any(denied.ID))

	waiting, approved := s.startLogin(t, 0), s.approvedLogin(t, user)
	harness.Psql(t, s.catalogURL, "UPDATE axm_logins SET expires_at = now()")
	user.claim(t, "user_code", waiting.UserCode).Expect(t, http.StatusNotFound)
	s.collect(t, approved, "").Expect(t, http.StatusUnauthorized)

	uncollected, axm := s.approvedLogin(t, user), s.loginApprovedBy(t, user)
	s.server.Call(t, http.MethodDelete, "/v1/tokens/"+user.me(t).TokenID, nil).Expect(t, http.StatusOK)
	s.collect(t, uncollected, "").Expect(t, http.StatusUnauthorized)
	axm.call(t, http.MethodGet, "/v1/me", nil).Expect(t, http.StatusUnauthorized)
}

// allowed counts the requests up to the first that is rate limited.
func allowed(t *testing.T, request func() harness.Response) int {
	t.Helper()
	for count := range 1000 {
		if request().Status == http.StatusTooManyRequests {
			return count
		}
	}
	t.Fatal("there is no limit")
	return 0
}

func (s *site) loginsAndGuessesAreBounded(t *testing.T) {
	user, anyone := s.signOn(t, newPerson(allowedDomain)), caller{server: s.server}
	if guesses := allowed(t, func() harness.Response { return user.claim(t, "user_code", "AAAA-AAAA") }); guesses < 10 || guesses > 20 {
		t.Errorf("%d guesses at a code, want 10 and those that time has added", guesses)
	}
	start := func() harness.Response {
		return anyone.call(t, http.MethodPost, loginsPath, harness.JSON{"code_challenge": strings.Repeat("A", 43), "machine": "m"})
	}
	harness.Psql(t, s.catalogURL, "UPDATE axm_logins SET expires_at = now()")
	equal(t, "logins that wait from one address", allowed(t, start), 20)
	harness.Psql(t, s.catalogURL, `DELETE FROM axm_logins; INSERT INTO axm_logins (id, challenge, port, machine, address, expires_at)
		SELECT n, '', 2000, 'm', '192.0.2.1', now() + '1h' FROM generate_series(1, 9999) n`)
	equal(t, "logins beside 9,999 from elsewhere", allowed(t, start), 1)
	allowed(t, func() harness.Response { return anyone.call(t, http.MethodPost, "/v1/sign-on/attempts", nil) })
	allowed(t, func() harness.Response {
		return anyone.call(t, http.MethodPost, "/v1/sign-on/session", harness.JSON{"attempt": ""})
	})
}
