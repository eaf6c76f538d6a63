package daemon

import (
	"errors"
	"regexp"
	"strings"

	"github.com/spf13/pflag"

	"axiomdb/control"
)

func (f *settings) declareSignOn(set *pflag.FlagSet) {
	set.StringVar(&f.SignOn.Issuer, "oidc-issuer", "", "`URL` of the OpenID provider for single sign-on")
	set.StringVar(&f.SignOn.ClientID, "oidc-client-id", "", "`id` under which that provider knows this installation")
	set.StringVar(&f.SignOn.ClientSecret, "oidc-client-secret", "", "that client's `secret`; only in the environment")
	set.Lookup("oidc-client-secret").Annotations = map[string][]string{variableOnly: nil}
	set.StringSliceVar(&f.SignOn.AllowedDomains, "oidc-allowed-domains", nil, "`domains`, parted by commas, whose verified addresses sign in without being added")
}

var domainForm = regexp.MustCompile(`^[A-Za-z0-9-]+(\.[A-Za-z0-9-]+)*$`)

func (f *settings) checkSignOn(set *pflag.FlagSet, check checker) {
	if f.SignOn.Issuer == "" {
		for _, flag := range []string{"oidc-client-id", "oidc-client-secret", "oidc-allowed-domains"} {
			if set.Changed(flag) {
				check(flag, errors.New("it needs --oidc-issuer"))
			}
		}
		return
	}
	check("oidc-issuer", control.CheckProviderURL(f.SignOn.Issuer))
	if strings.ContainsAny(f.SignOn.Issuer, "?#") || strings.Contains(f.SignOn.Issuer, "/.well-known/") {
		check("oidc-issuer", errors.New("give the issuer itself, without ?, # or /.well-known/openid-configuration"))
	}
	if f.SignOn.ClientID == "" || f.SignOn.ClientSecret == "" {
		check("oidc-issuer", errors.New("it needs --oidc-client-id and "+variableOf("oidc-client-secret")))
	}
	for i, domain := range f.SignOn.AllowedDomains {
		if f.SignOn.AllowedDomains[i] = strings.TrimSpace(domain); !domainForm.MatchString(f.SignOn.AllowedDomains[i]) {
			check("oidc-allowed-domains", quoting(domain, errors.New("write each domain in full, such as example.com, without @ or *")))
		}
	}
}
