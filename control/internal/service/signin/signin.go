// Package signin lets users in through an OpenID provider.
package signin

import (
	"log/slog"

	"github.com/jackc/pgx/v5/pgxpool"

	"axiomdb/control/internal/service/accounts"
	"axiomdb/control/internal/token"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/secrets"
)

// Provider is the operator's. Its Issuer is empty if there is none.
type Provider struct {
	Issuer, ClientID, ClientSecret string
	// AllowedDomains are those whose verified addresses need not have been added as users.
	AllowedDomains []string
}

// Service holds the rules of single sign-on.
type Service struct {
	Provider Provider
	Catalog  *pgxpool.Pool
	Queries  *db.Queries
	Key      *secrets.MasterKey
	Signer   *token.Signer
	Sessions *accounts.Sessions
	Logger   *slog.Logger
}
