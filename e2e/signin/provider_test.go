package signin

import (
	"encoding/json"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/golang-jwt/jwt/v5"
	"github.com/oauth2-proxy/mockoidc"
)

// provider is an OpenID provider on loopback, which signs in whoever is queued without asking.
type provider struct {
	*mockoidc.MockOIDC

	mu   sync.Mutex // mockoidc's sessions have no lock.
	down bool
}

func startProvider(t *testing.T) *provider {
	t.Helper()
	mock, err := mockoidc.NewServer(nil)
	must(t, err)
	p := &provider{MockOIDC: mock}
	p.CodeChallengeMethodsSupported = []string{"S256"}
	must(t, p.AddMiddleware(func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			p.mu.Lock()
			defer p.mu.Unlock()
			if p.down {
				panic(http.ErrAbortHandler)
			}
			next.ServeHTTP(w, r)
		})
	}))
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	must(t, p.Start(listener, nil))
	p.change(func() { p.Server.Addr = strings.Replace(p.Server.Addr, "127.0.0.1", "localhost", 1) })
	t.Cleanup(func() { must(t, p.Server.Close()) })
	return p
}

// change runs while no request does.
func (p *provider) change(change func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	change()
}

// person is an account at the provider.
type person struct {
	subject, email string
	// claims replace those of the ID token, and info those of the userinfo endpoint.
	claims, info map[string]any
}

func (p person) ID() string { return p.subject }

func (p person) Userinfo([]string) ([]byte, error) {
	return json.Marshal(overlay(map[string]any{"sub": p.subject, "email": p.email}, p.info))
}

func (p person) Claims(_ []string, base *mockoidc.IDTokenClaims) (jwt.Claims, error) {
	text, err := json.Marshal(base)
	if err != nil {
		return nil, err
	}
	claims := map[string]any{"email": p.email, "email_verified": true}
	err = json.Unmarshal(text, &claims)
	return jwt.MapClaims(overlay(claims, p.claims)), err
}

// overlay takes nil to mean that a claim is left out.
func overlay(claims, changes map[string]any) map[string]any {
	for name, value := range changes {
		if claims[name] = value; value == nil {
			delete(claims, name)
		}
	}
	return claims
}
