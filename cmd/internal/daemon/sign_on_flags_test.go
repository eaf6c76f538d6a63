package daemon

import (
	"slices"
	"strings"
	"testing"
)

func TestSignOnSettings(t *testing.T) {
	const client = "--oidc-client-id=axiomdb "
	const good = client + "--oidc-issuer=https://id.example.com "
	secret := map[string]string{"AXIOMDB_OIDC_CLIENT_SECRET": "hunter2", "AXIOMDB_OIDC_ALLOWED_DOMAINS": "example.com, example.org"}
	config, err := parse(secret, strings.Fields(good)...)
	if err != nil || config.SignOn.ClientSecret != "hunter2" || !slices.Equal(config.SignOn.AllowedDomains, []string{"example.com", "example.org"}) {
		t.Errorf("got %+v: %v", config.SignOn, err)
	}
	for line, want := range map[string]string{
		client:                                 "needs --oidc-issuer",
		"--oidc-issuer=https://id.example.com": "needs --oidc-client-id",

		good + "--oidc-client-secret=hunter2":         "other users can see",
		good + "--oidc-allowed-domains=*.example.com": "without @ or *",
		good + "--oidc-allowed-domains=example.com,":  "in full",

		client + "--oidc-issuer=http://id.example.com":                                   "https://",
		client + "--oidc-issuer=https://u:hunter2@id.example.com":                        "without a user",
		client + "--oidc-issuer=https://id.example.com/.well-known/openid-configuration": "the issuer itself",
	} {
		_, err := parse(secret, strings.Fields(line)...)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: %v, want %q", line, err, want)
		}
	}
	if _, err := parse(nil, strings.Fields(good)...); err == nil || !strings.Contains(err.Error(), "AXIOMDB_OIDC_CLIENT_SECRET") {
		t.Errorf("without the secret: %v", err)
	}
}
