package signin

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"unicode"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/service/accounts"
)

// maxSubjectLength is OpenID Connect's.
const maxSubjectLength = 255

type claims struct {
	Email string `json:"email"`
	// Verified is a boolean, which some providers write as a string.
	Verified        any    `json:"email_verified"`
	Name            string `json:"name"`
	AuthorizedParty string `json:"azp"`
}

// identify trades a code for the provider's word on who has signed in. It keeps none of the provider's tokens.
func (s *Service) identify(ctx context.Context, a attempt, code string, person *accounts.Person) error {
	ctx, cancel := callingProvider(ctx)
	defer cancel()
	provider, err := s.discover(ctx)
	if err != nil {
		return err
	}
	tokens, err := provider.oauth.Exchange(ctx, code, oauth2.VerifierOption(a.Verifier), a.redirect())
	if err != nil {
		return s.explainExchange(err)
	}
	subject, said, err := s.verify(ctx, provider, tokens, a.Nonce)
	if err != nil {
		return err
	}
	person.Subject = subject
	if said.Email == "" || said.Verified == nil {
		if said, err = s.askUserInfo(ctx, provider, tokens, subject); err != nil {
			return err
		}
	}
	if said.Email == "" || said.Verified != true && said.Verified != "true" {
		return refuse("unverified_email", "the provider does not say that your address is verified: verify it there, and sign in again")
	}
	person.Email, person.Name = said.Email, printable(said.Name)
	return nil
}

// explainExchange never repeats the provider's description, which can quote the code or the client's secret.
func (s *Service) explainExchange(err error) error {
	if unreachable, ok := errors.AsType[*url.Error](err); ok {
		return s.unavailable(unreachable)
	}
	answer, ok := errors.AsType[*oauth2.RetrieveError](err)
	switch {
	case !ok:
		return s.unavailable(errors.New("its token endpoint gave an answer that cannot be read"))
	case answer.ErrorCode == "invalid_client":
		return s.unavailable(errors.New("it refuses --oidc-client-id or AXIOMDB_OIDC_CLIENT_SECRET (invalid_client)"))
	case answer.ErrorCode == "" || answer.Response.StatusCode >= http.StatusInternalServerError:
		return s.unavailable(fmt.Errorf("its token endpoint answered with HTTP %d", answer.Response.StatusCode))
	}
	return refuse("code_refused", "the provider refused the sign-in's code, which may have been used or have expired (%s): sign in again", errorCode(answer.ErrorCode))
}

func (s *Service) verify(ctx context.Context, provider *endpoints, tokens *oauth2.Token, nonce string) (subject string, said claims, err error) {
	text, _ := tokens.Extra("id_token").(string)
	id, err := provider.Verifier(&oidc.Config{ClientID: s.Provider.ClientID}).Verify(ctx, text)
	if err == nil {
		err = id.Claims(&said)
	}
	switch {
	case err != nil:
	case !same(id.Nonce, nonce):
		err = errors.New("its nonce is another sign-in's")
	case said.AuthorizedParty != s.Provider.ClientID && (said.AuthorizedParty != "" || len(id.Audience) > 1):
		err = errors.New("it was issued to another client")
	case id.Subject == "" || len(id.Subject) > maxSubjectLength || strings.ContainsFunc(id.Subject, unicode.IsControl):
		err = errors.New("its subject is missing or malformed")
	default:
		return id.Subject, said, nil
	}
	s.Logger.Warn("an ID token is not valid", "issuer", s.Provider.Issuer, "error", fmt.Sprintf("%.500s", err))
	return "", claims{}, refuse("invalid_id_token", "the provider's ID token is not valid, and the server's log has the cause")
}

// askUserInfo is for providers that leave the address out of the ID token.
func (s *Service) askUserInfo(ctx context.Context, provider *endpoints, tokens *oauth2.Token, subject string) (said claims, err error) {
	if provider.UserInfoEndpoint() == "" {
		return claims{}, nil
	}
	info, err := provider.UserInfo(ctx, oauth2.StaticTokenSource(tokens))
	if err != nil || info.Claims(&said) != nil || info.Subject != subject {
		return claims{}, s.unavailable(errors.New("its userinfo endpoint did not describe the ID token's subject")) // err can quote the access token.
	}
	return said, nil
}

var errorCodeForm = regexp.MustCompile(`^[a-z_]{1,50}$`)

// errorCode passes on an OAuth error such as access_denied, and no other text.
func errorCode(text string) string {
	if !errorCodeForm.MatchString(text) {
		return "no reason given"
	}
	return text
}

// printable makes a stranger's text short, and drops the characters that do not show.
func printable(text string) string {
	return fault.Shorten(strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return -1
		}
		return r
	}, text))
}
