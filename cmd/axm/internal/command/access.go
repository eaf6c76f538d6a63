package command

import (
	"cmp"
	"context"
	"net/http"
	"os"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/cmd/axm/internal/config"
	"axiomdb/cmd/axm/internal/trust"
)

const (
	nodeCAVariable      = "NODE_EXTRA_CA_CERTS"
	ownerPooledVariable = "OWNER_POOLED_URL"
)

// access is what another program needs to connect to a branch.
type access struct {
	client.Credentials
	// caFile is the server's own authority, if it has one.
	caFile string
	// nodeCAFile is for Node.js, which adds one file to its roots. It is empty if none is needed.
	nodeCAFile string
}

// applicationURL is the read-only URL for a token that may have no other.
func (a access) applicationURL() string { return cmp.Or(a.DatabaseURL, a.ReadonlyURL) }

func (a *app) credentialsOf(ctx context.Context, branch client.Branch) (client.Credentials, error) {
	credentials, err := client.Get[client.Credentials](ctx, a.api, client.Path("branches", branch.ID, "credentials"))
	if branch.Status == "expired" && client.HasCode(err, "INVALID_STATE") {
		err = a.explain(err).withHint("Bring it back with `axm branches extend %s`.", branch.FullName())
	}
	return credentials, err
}

func (a *app) accessTo(ctx context.Context, branch client.Branch) (found access, err error) {
	if found.Credentials, err = a.credentialsOf(ctx, branch); err != nil {
		return found, err
	}
	ca, err := a.api.Bytes(ctx, client.Request{Method: http.MethodGet, Path: "/ca.crt"})
	switch {
	case client.HasCode(err, "NOT_FOUND"):
		// The API's authority need not be the gateway's, so it is only added to Node's roots, and never put in place of libpq's.
		if ca = a.target.CA; len(ca) == 0 {
			return found, nil
		}
	case err != nil:
		return found, err
	default:
		if found.caFile, err = saveCA(ca); err != nil {
			return found, err
		}
	}
	trusted, _ := config.ReadCA(os.Getenv(nodeCAVariable)) // Node.js too goes on without a file that it cannot read.
	found.nodeCAFile, err = saveCA(ca, trusted)
	return found, err
}

func saveCA(texts ...[]byte) (string, error) {
	dir, err := config.Dir()
	if err != nil {
		return "", err
	}
	path, err := trust.Save(dir, texts...)
	if err != nil {
		return "", failf(exitOther, "save the server's CA: %w", err).withHint("Set AXIOMDB_CONFIG_DIR to a folder that you can write to.")
	}
	return path, nil
}
