package signin

import (
	"crypto/rand"
	"crypto/rsa"
	"encoding/base64"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/oauth2-proxy/mockoidc"

	"axiomdb/e2e/harness"
	"axiomdb/internal/secrets"
)

func (s *site) tokensWorkWhileTheProviderIsDown(t *testing.T) {
	p, anyone := s.provider, caller{server: s.server}
	defer p.change(func() { p.down = false })
	anyone.call(t, http.MethodGet, "/readyz", nil).Expect(t, http.StatusOK)
	anyone.call(t, http.MethodPost, "/v1/sign-on/attempts", nil).Expect(t, http.StatusServiceUnavailable)
	who := newPerson("example.com")
	_, token := s.add(t, who.email)

	p.change(func() { p.down = false })
	session, unfinished := s.signOn(t, who), s.visitProvider(t, who)
	p.change(func() { p.down = true })
	s.finish(t, unfinished).Expect(t, http.StatusServiceUnavailable)
	equal(t, "the session's user", session.me(t).Email, who.email)
	equal(t, "the token's user", caller{server: s.other, token: token}.me(t).Email, who.email)
}

func (s *site) badIDTokensAreRefused(t *testing.T) {
	type claims = map[string]any
	who := newPerson(allowedDomain)
	for name, bad := range map[string]struct {
		claims claims
		reason string
	}{
		"wrong nonce":           {claims{"nonce": "another"}, "invalid_id_token"},
		"no nonce":              {claims{"nonce": nil}, "invalid_id_token"},
		"wrong audience":        {claims{"aud": "another"}, "invalid_id_token"},
		"another client's":      {claims{"aud": []string{s.provider.ClientID, "another"}, "azp": "another"}, "invalid_id_token"},
		"wrong issuer":          {claims{"iss": s.provider.Issuer() + "/another"}, "invalid_id_token"},
		"expired":               {claims{"exp": time.Now().Add(-time.Minute).Unix()}, "invalid_id_token"},
		"no subject":            {claims{"sub": nil}, "invalid_id_token"},
		"unverified":            {claims{"email_verified": false}, "unverified_email"},
		"unverified, as text":   {claims{"email_verified": "false"}, "unverified_email"},
		"not said to be":        {claims{"email_verified": nil}, "unverified_email"},
		"the first admin":       {claims{"email": "Admin@localhost"}, "unusable_email"},
		"a Kelvin sign for a K": {claims{"email": "\u212aim@" + allowedDomain}, "unusable_email"},
		"a NUL in the address":  {claims{"email": "a\x00@" + allowedDomain}, "unusable_email"},
		"a name around it":      {claims{"email": "A <a@example.com> @" + allowedDomain}, "unusable_email"},
	} {
		t.Run(name, func(t *testing.T) {
			s.refuses(t, s.visitProvider(t, person{subject: who.subject, email: who.email, claims: bad.claims}), bad.reason)
		})
	}
	t.Run("signed with another key", func(t *testing.T) {
		key, err := rsa.GenerateKey(rand.Reader, 2048)
		must(t, err)
		pair := s.provider.Keypair
		published := pair.PrivateKey
		s.provider.change(func() { pair.PrivateKey = key })
		defer s.provider.change(func() { pair.PrivateKey = published })
		s.refuses(t, s.visitProvider(t, who), "invalid_id_token")
	})
	t.Run("the address comes from userinfo", func(t *testing.T) {
		who.claims, who.info = claims{"email": nil, "email_verified": nil}, claims{"email_verified": "true", "sub": "another"}
		s.finish(t, s.visitProvider(t, who)).Expect(t, http.StatusServiceUnavailable)
		delete(who.info, "sub")
		equal(t, "the user", s.signOn(t, who).me(t).Email, who.email)
	})
}

// aged returns an attempt as it would be after its time is up.
func (s *site) aged(t *testing.T, attempt string) string {
	t.Helper()
	const label = "sign-on attempt"
	key, err := secrets.ReadMasterKey(s.keyFile)
	must(t, err)
	sealed, err := base64.RawURLEncoding.DecodeString(attempt)
	must(t, err)
	text, err := key.Open(sealed, label)
	must(t, err)
	text = regexp.MustCompile(`"ExpiresAt":"\d{4}`).ReplaceAll(text, []byte(`"ExpiresAt":"2000`))
	return base64.RawURLEncoding.EncodeToString(key.Seal(text, label))
}

func (s *site) badAnswersAreRefused(t *testing.T) {
	who := newPerson(allowedDomain)
	mine, theirs := s.visitProvider(t, who), s.visitProvider(t, who)
	state := mine.answer.Get("state")
	s.refuses(t, trip{mine.attempt, theirs.answer}, "wrong_state")
	s.refuses(t, trip{mine.attempt, url.Values{"code": mine.answer["code"]}}, "wrong_state")
	s.refuses(t, trip{"", url.Values{"code": mine.answer["code"]}}, "wrong_state")
	s.refuses(t, trip{s.aged(t, mine.attempt), mine.answer}, "too_late")
	s.refuses(t, trip{mine.attempt, url.Values{"state": {state}, "error": {"access_denied"}}}, "provider_refused")
	// Only PKCE tells the provider that this code is another attempt's.
	s.refuses(t, trip{mine.attempt, url.Values{"state": {state}, "code": theirs.answer["code"]}}, "code_refused")

	foreign := caller{server: s.server, header: http.Header{"Origin": {"https://elsewhere.example"}}}
	foreign.call(t, http.MethodPost, "/v1/sign-on/attempts", nil).Expect(t, http.StatusForbidden)
	caller{server: s.server}.call(t, http.MethodGet, "/sign-on/callback?code="+strings.Repeat("a", 4000), nil).Expect(t, http.StatusBadRequest)

	s.finish(t, mine).Expect(t, http.StatusCreated)
	s.refuses(t, mine, "code_refused")
	s.provider.change(func() { s.provider.SessionStore.Store[mine.answer.Get("code")].Granted = false })
	s.refuses(t, mine, "used_code")

	// The provider quotes a secret that it refuses, which must not reach the log.
	secret := s.provider.ClientSecret
	s.provider.change(func() { s.provider.ClientSecret = "rotated" })
	defer s.provider.change(func() { s.provider.ClientSecret = secret })
	s.finish(t, s.visitProvider(t, who)).Expect(t, http.StatusServiceUnavailable)
	harness.Eventually(t, func() error { return contains(s.other.Logs(), mockoidc.InvalidClient) })
}

func (s *site) logsHoldNoSecret(t *testing.T) {
	hidden := []string{s.provider.ClientSecret, "eyJhbGci"} // How a JWT starts.
	s.provider.change(func() {
		for code := range s.provider.SessionStore.Store {
			hidden = append(hidden, code)
		}
	})
	written := s.server.Logs() + s.other.Logs() + harness.Psql(t, s.catalogURL, "SELECT metadata FROM audit_events")
	for _, secret := range hidden {
		if strings.Contains(written, secret) {
			t.Errorf("a log or the audit trail holds %s", secret)
		}
	}
}
