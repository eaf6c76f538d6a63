// Package signin lets users in through an OpenID provider, by the code flow with PKCE.
//
// Only the console's page starts that flow, and only the server talks to the provider. An attempt's state, nonce and
// verifier travel sealed in the browser's tab, so any API server can finish what another began, and a stranger's
// attempts take no room. axm gets its token from a browser that has just signed in and approves the login.
package signin

import (
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/ratelimit"
	"axiomdb/control/internal/service/accounts"
	"axiomdb/control/internal/token"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/secrets"
)

// stepLife is how long a person has to sign in at the provider, or to approve a login of axm.
const stepLife = 10 * time.Minute

// Service holds the rules of single sign-on.
type Service struct {
	Provider Provider
	Catalog  *pgxpool.Pool
	Queries  *db.Queries
	Key      *secrets.MasterKey
	Signer   *token.Signer
	Sessions *accounts.Sessions
	Logger   *slog.Logger

	discovered atomic.Pointer[endpoints]
	buckets    ratelimit.Buckets[bucket]
}

// Offer says whether there is single sign-on.
type Offer struct {
	Enabled bool `json:"enabled"`
}

// Offer does not ask the provider.
func (s *Service) Offer() Offer { return Offer{Enabled: s.Provider.Issuer != ""} }

// rate is how often one address or user may take a step, at each API server.
type rate struct {
	step      string
	perMinute int
}

type bucket struct{ step, who string }

var (
	beginRate  = rate{"sign-ins begun from this address", 60}
	finishRate = rate{"sign-ins finished from this address", 60}
	startRate  = rate{"logins of axm from this address", 30}
	pollRate   = rate{"requests for a login's token from this address", 1500}
	claimRate  = rate{"codes and links of axm login for this user", 10}
)

// admit comes first in every step.
func (s *Service) admit(r rate, who string) error {
	if !s.Offer().Enabled {
		return fault.New(fault.InvalidState, "this server has no single sign-on: use a token, or have its operator set --oidc-issuer")
	}
	if wait := s.buckets.Take(bucket{r.step, who}, r.perMinute, time.Now()); wait > 0 {
		refusal := fault.New(fault.RateLimited, "there have been over %d %s in a minute: try again in a moment", r.perMinute, r.step)
		refusal.Limit, refusal.RetryAfter = new(float64(r.perMinute)), wait
		return refusal
	}
	return nil
}
