package signin

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"axiomdb/control/internal/access"
	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/ratelimit"
	"axiomdb/control/internal/service/accounts"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
)

const attemptLabel = "sign-on attempt"

// attempt is one trip to the provider.
type attempt struct {
	State, Nonce, Verifier, RedirectURL string
	ExpiresAt                           time.Time
}

// Departure is where a browser goes to sign in, and what its tab must keep until it is back.
type Departure struct {
	URL     string `json:"url"`
	Attempt string `json:"attempt"`
}

// Answer is what the provider has sent a browser back with.
type Answer struct{ State, Code, Error string }

// Begin starts an attempt. The provider refuses a redirectURL that the operator has not registered with it.
func (s *Service) Begin(ctx context.Context, redirectURL string, addr netip.Addr) (Departure, error) {
	if err := s.admit(beginRate, ratelimit.Source(addr).String()); err != nil {
		return Departure{}, err
	}
	now, err := s.Queries.Now(ctx)
	if err != nil {
		return Departure{}, err
	}
	ctx, cancel := callingProvider(ctx)
	defer cancel()
	provider, err := s.discover(ctx)
	if err != nil {
		return Departure{}, err
	}
	a := attempt{State: rand.Text(), Nonce: rand.Text(), Verifier: oauth2.GenerateVerifier(), RedirectURL: redirectURL, ExpiresAt: now.Add(stepLife)}
	text, err := json.Marshal(a)
	return Departure{
		URL:     provider.oauth.AuthCodeURL(a.State, oidc.Nonce(a.Nonce), oauth2.S256ChallengeOption(a.Verifier), a.redirect()),
		Attempt: base64.RawURLEncoding.EncodeToString(s.Key.Seal(text, attemptLabel)),
	}, err
}

func (a attempt) redirect() oauth2.AuthCodeOption {
	return oauth2.SetAuthURLParam("redirect_uri", a.RedirectURL)
}

// Finish opens a console session for whom the provider's answer names, or records why not.
func (s *Service) Finish(ctx context.Context, sealed string, answer Answer, addr netip.Addr) (accounts.Session, error) {
	if err := s.admit(finishRate, ratelimit.Source(addr).String()); err != nil {
		return accounts.Session{}, err
	}
	person := accounts.Person{Issuer: s.Provider.Issuer, Addr: addr}
	row, err := s.signOn(ctx, sealed, answer, &person)
	if refusal, refused := errors.AsType[*accounts.RefusedError](err); refused {
		return accounts.Session{}, s.recordRefusal(ctx, person, refusal)
	}
	if err != nil {
		return accounts.Session{}, err
	}
	c, err := access.Authenticate(ctx, s.Queries, row.ID, addr)
	if err != nil {
		return accounts.Session{}, err
	}
	return s.Sessions.SignIn(ctx, c)
}

// signOn fills person in as far as the provider has vouched for them, also when it fails.
func (s *Service) signOn(ctx context.Context, sealed string, answer Answer, person *accounts.Person) (row db.Token, err error) {
	a, err := s.openAttempt(ctx, sealed, answer)
	if err != nil {
		return row, err
	}
	if err := s.identify(ctx, a, answer.Code, person); err != nil {
		return row, err
	}
	person.MayJoin = s.Provider.allows(person.Email)
	err = catalog.InTx(ctx, s.Catalog, func(tx catalog.Tx) error {
		// A provider should take a code only once, but this does not depend on it.
		fresh, err := tx.UseSignOnAttempt(ctx, a.State, a.ExpiresAt)
		if err != nil {
			return fmt.Errorf("use up attempt: %w", err)
		}
		if fresh == 0 {
			return refuse("used_code", "this sign-in has been used: sign in again")
		}
		if row, err = accounts.SignOn(ctx, tx, *person); err != nil {
			return err
		}
		return tx.PruneSignOnAttempts(ctx)
	})
	return row, err
}

func (s *Service) openAttempt(ctx context.Context, sealed string, answer Answer) (a attempt, err error) {
	text, err := base64.RawURLEncoding.DecodeString(sealed)
	if err == nil {
		text, err = s.Key.Open(text, attemptLabel)
	}
	if err != nil || json.Unmarshal(text, &a) != nil || !same(a.State, answer.State) {
		return a, refuse("wrong_state", "the provider's answer is not for the sign-in that this tab began: sign in again")
	}
	now, err := s.Queries.Now(ctx)
	switch {
	case err != nil:
		return a, err
	case !now.Before(a.ExpiresAt):
		return a, refuse("too_late", "the sign-in took over %.0f minutes: sign in again", stepLife.Minutes())
	case answer.Error != "" || answer.Code == "":
		return a, refuse("provider_refused", "the provider did not sign you in (%s)", errorCode(answer.Error))
	}
	return a, nil
}

func same(a, b string) bool { return subtle.ConstantTimeCompare([]byte(a), []byte(b)) == 1 }

func refuse(reason, format string, args ...any) error {
	return &accounts.RefusedError{Reason: reason, Message: fmt.Sprintf(format, args...)}
}

func (s *Service) recordRefusal(ctx context.Context, p accounts.Person, refusal *accounts.RefusedError) error {
	actor := audit.System()
	actor.IP = p.Addr
	event := audit.SignOnRefused{Reason: refusal.Reason, Issuer: p.Issuer, Subject: printable(p.Subject), Email: printable(p.Email)}
	if err := catalog.InTx(ctx, s.Catalog, func(tx catalog.Tx) error { return audit.Record(ctx, tx, actor, audit.Subject{}, event) }); err != nil {
		return err
	}
	return fault.New(fault.Forbidden, "%s", refusal.Message)
}
