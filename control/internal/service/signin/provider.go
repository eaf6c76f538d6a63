package signin

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"axiomdb/control/internal/fault"
)

const (
	// providerTimeout bounds all of one request's calls to the provider.
	providerTimeout = 10 * time.Second
	maxAnswerSize   = 1 << 20

	// endpointsMaxAge is also how long a signing key counts after the provider has withdrawn it.
	endpointsMaxAge = 5 * time.Minute
)

// Provider is the operator's. Its Issuer is empty if there is none.
type Provider struct {
	Issuer, ClientID, ClientSecret string
	// AllowedDomains are those whose verified addresses need not have been added as users.
	AllowedDomains []string
}

func (p Provider) allows(email string) bool {
	domain := email[strings.LastIndexByte(email, '@')+1:]
	return slices.ContainsFunc(p.AllowedDomains, func(allowed string) bool { return strings.EqualFold(allowed, domain) })
}

// CheckProviderURL refuses an address at which the network could read or change what the provider says.
func CheckProviderURL(text string) error {
	parsed, err := url.Parse(text)
	if err != nil || parsed.Hostname() == "" || parsed.User != nil {
		return errors.New("write a URL such as https://id.example.com, without a user or password")
	}
	addr, _ := netip.ParseAddr(parsed.Hostname())
	if loopback := addr.IsLoopback() || parsed.Hostname() == "localhost"; parsed.Scheme != "https" && (parsed.Scheme != "http" || !loopback) {
		return errors.New("it must start with https://, unless the provider is on loopback")
	}
	return nil
}

// endpoints are what the provider's discovery document says.
type endpoints struct {
	*oidc.Provider
	oauth  *oauth2.Config
	readAt time.Time
}

// discover asks the provider only when someone signs in, so nothing else depends on it.
func (s *Service) discover(ctx context.Context) (*endpoints, error) {
	if known := s.discovered.Load(); known != nil && time.Since(known.readAt) < endpointsMaxAge {
		return known, nil
	}
	provider, err := oidc.NewProvider(ctx, s.Provider.Issuer)
	if err != nil {
		return nil, s.unavailable(fmt.Errorf("read its discovery document: %w", err))
	}
	if err := CheckProviderURL(provider.Endpoint().AuthURL); err != nil {
		return nil, s.unavailable(fmt.Errorf("its authorization_endpoint: %w", err))
	}
	found := &endpoints{Provider: provider, readAt: time.Now(), oauth: &oauth2.Config{
		ClientID: s.Provider.ClientID, ClientSecret: s.Provider.ClientSecret, Endpoint: provider.Endpoint(),
		Scopes: []string{oidc.ScopeOpenID, "email", "profile"},
	}}
	s.discovered.Store(found)
	return found, nil
}

// unavailable logs a cause, which must hold no secret.
func (s *Service) unavailable(cause error) error {
	s.Logger.Warn("the OpenID provider cannot be used", "issuer", s.Provider.Issuer, "error", fmt.Sprintf("%.500s", cause))
	return fault.New(fault.Unavailable, "the sign-on provider does not answer as it should, and the server's log has the cause: try again, or use a token")
}

// callingProvider returns the context for calls to the provider. They follow no redirect, which could take the secret elsewhere.
func callingProvider(ctx context.Context) (context.Context, context.CancelFunc) {
	client := &http.Client{
		Transport: guardedTransport{}, Timeout: providerTimeout,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	return context.WithTimeout(oidc.ClientContext(ctx, client), providerTimeout)
}

// guardedTransport holds the addresses in the discovery document to the issuer's rule, and bounds their answers.
type guardedTransport struct{}

func (guardedTransport) RoundTrip(request *http.Request) (*http.Response, error) {
	if err := CheckProviderURL(request.URL.String()); err != nil {
		return nil, err
	}
	response, err := http.DefaultTransport.RoundTrip(request)
	if err == nil {
		response.Body = http.MaxBytesReader(nil, response.Body, maxAnswerSize)
	}
	return response, err
}
