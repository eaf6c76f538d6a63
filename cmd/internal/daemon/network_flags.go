package daemon

import (
	"errors"

	"github.com/spf13/pflag"

	"axiomdb/cmd/internal/listeners"
	"axiomdb/cmd/internal/platform"
	"axiomdb/netpolicy"
)

func (f *settings) declareNetwork(set *pflag.FlagSet) {
	if f.Program.RunsAPI() {
		set.StringVar(&f.apiListen, "api-listen", "127.0.0.1:4060", "`host:port` of the API; it uses TLS off loopback")
		set.BoolVar(&f.APIBehindProxy, "api-behind-proxy", false, "serve the API without TLS off loopback too, because a proxy ends it")
	}
	if f.Program.RunsGateway() {
		set.StringVar(&f.directListen, "direct-listen", "127.0.0.1:5432", "`host:port` for migrations and admin work")
		set.StringVar(&f.pooledListen, "pooled-listen", "127.0.0.1:6432", "`host:port` for applications")
	}
	set.StringVar(&f.metricsListen, "metrics-listen", "", "`host:port` that serves /metrics, /healthz and /readyz without a token")
	if !f.Program.HasClients() {
		return
	}
	var direct, pooled uint16 // The listeners', where there are any.
	if f.Program == platform.Control {
		direct, pooled = 5432, 6432
	}
	set.StringVar(&f.PublicHost, "public-host", "localhost", "`host` in issued URLs and in the generated certificate")
	set.Uint16Var(&f.PublicDirectPort, "public-direct-port", direct, "direct `port` in issued URLs, such as a balancer's")
	set.Uint16Var(&f.PublicPooledPort, "public-pooled-port", pooled, "pooled `port` in issued URLs, such as a balancer's")
	set.StringVar(&f.TLSCert, "tls-cert", "", "PEM `file` of the certificate chain, reloaded when it changes (default: generated)")
	set.StringVar(&f.TLSKey, "tls-key", "", "PEM `file` of that certificate's key")
	set.StringSliceVar(&f.trustedProxies, "trusted-proxies", nil, "`networks`, parted by commas, whose PROXY protocol and X-Forwarded-For headers count")
}

func (f *settings) checkNetwork(set *pflag.FlagSet, check checker) {
	address := func(flag, text string) listeners.Address {
		parsed, err := listeners.ParseAddress(text)
		check(flag, quoting(text, err))
		parsed.Movable = !set.Changed(flag)
		return parsed
	}
	if f.Program.RunsAPI() {
		f.API = address("api-listen", f.apiListen)
	}
	if f.Program.RunsGateway() {
		f.Direct, f.Pooled = address("direct-listen", f.directListen), address("pooled-listen", f.pooledListen)
	}
	if f.metricsListen != "" {
		f.Metrics = new(address("metrics-listen", f.metricsListen))
	}
	if !f.Program.HasClients() {
		return
	}

	host, err := listeners.ParsePublicHost(f.PublicHost)
	check("public-host", quoting(f.PublicHost, err))
	f.PublicHost = host
	for _, flag := range []string{"public-direct-port", "public-pooled-port"} {
		if port, _ := set.GetUint16(flag); port == 0 && !f.Program.RunsGateway() {
			check(flag, errors.New("give the port at which clients reach the gateways"))
		}
	}
	if f.PublicDirectPort != 0 && f.PublicDirectPort == f.PublicPooledPort {
		check("public-pooled-port", errors.New("it must differ from --public-direct-port"))
	}
	if (f.TLSCert == "") != (f.TLSKey == "") {
		check("tls-cert", errors.New("it and --tls-key go together"))
	}
	for _, text := range f.trustedProxies {
		network, err := netpolicy.ParseCIDR(text)
		if err == nil && network.Bits() == 0 {
			err = quoting(text, errors.New("any client could then claim any address: name the balancers' own networks"))
		}
		check("trusted-proxies", err)
		f.TrustedProxies = append(f.TrustedProxies, network)
	}
}
