package platform

import (
	"cmp"
	"context"
	"crypto/tls"
	"net"
	"net/netip"
	"path/filepath"
	"strconv"

	"axiomdb/cmd/internal/certs"
	"axiomdb/cmd/internal/listeners"
	"axiomdb/control"
)

const (
	apiListener     = "api"
	directListener  = "direct"
	pooledListener  = "pooled"
	metricsListener = "metrics"
)

func (p *Platform) listen(ctx context.Context) error {
	addresses := map[string]listeners.Address{}
	if p.config.Program.RunsAPI() {
		addresses[apiListener] = p.config.API
	}
	if p.config.Program.RunsGateway() {
		addresses[directListener], addresses[pooledListener] = p.config.Direct, p.config.Pooled
	}
	if p.config.Metrics != nil {
		addresses[metricsListener] = *p.config.Metrics
	}
	p.listeners = listeners.Set{}
	p.life.onStop(func(context.Context) error {
		p.listeners.Close()
		return nil
	})
	if err := p.bind(addresses); err != nil {
		return err
	}
	if p.config.Program.RunsGateway() {
		p.warnIfUnreachable(ctx)
	}
	return nil
}

func (p *Platform) warnIfUnreachable(ctx context.Context) {
	const warning = "issued URLs may not reach the gateway; check --public-host and the listen addresses"
	host, err := listeners.Resolve(ctx, p.config.PublicHost)
	if err != nil {
		p.config.Logger.Warn(warning, "reason", err.Error())
		return
	}
	for name, publicPort := range map[string]uint16{directListener: p.config.PublicDirectPort, pooledListener: p.config.PublicPooledPort} {
		// A public port says that a balancer is in between, whose set-up we cannot see.
		if obstacle := host.Obstacle(p.bound(name).Addr()); obstacle != "" && publicPort == 0 {
			p.config.Logger.Warn(warning, "listener", name, "reason", obstacle)
		}
	}
}

func (p *Platform) bound(name string) netip.AddrPort { return listeners.Bound(p.listeners[name]) }

func (p *Platform) endpoints() control.Endpoints {
	direct, pooled := p.config.PublicDirectPort, p.config.PublicPooledPort
	if p.config.Program.RunsGateway() {
		direct, pooled = cmp.Or(direct, p.bound(directListener).Port()), cmp.Or(pooled, p.bound(pooledListener).Port())
	}
	return control.Endpoints{Host: p.config.PublicHost, DirectPort: int(direct), PooledPort: int(pooled)}
}

func (p *Platform) apiUsesTLS() bool {
	return !p.bound(apiListener).Addr().IsLoopback() && !p.config.APIBehindProxy
}

func (p *Platform) apiScheme() string {
	if p.apiUsesTLS() {
		return "https"
	}
	return "http"
}

func (p *Platform) securedAPIListener() net.Listener {
	listener := listeners.BehindProxies(p.listeners[apiListener], p.config.TrustedProxies)
	if !p.apiUsesTLS() {
		return listener
	}
	return tls.NewListener(listener, &tls.Config{
		MinVersion:     tls.VersionTLS12,
		NextProtos:     []string{"http/1.1"},
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return p.certificates.Certificate(), nil },
	})
}

// Access says how someone on this machine uses the platform.
type Access struct {
	URL       string // As users would write it.
	LocalAddr string // Reaches the listener even if URL's host does not.
	TokenFile string
	Psql      string                  // The program's path.
	CAFile    string                  // Empty unless clients must be told to trust it.
	Served    func() *tls.Certificate // The certificate behind an https URL.
}

// Access returns the way in.
func (p *Platform) Access() Access {
	local := p.bound(apiListener)
	if local.Addr().IsUnspecified() {
		local = netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), local.Port())
	}
	access := Access{
		URL:       "http://" + local.String(),
		LocalAddr: local.String(),
		TokenFile: p.dir.AdminTokenPath(),
		Psql:      p.databases.tools.Path("psql"),
		Served:    p.certificates.Certificate,
	}
	if p.apiUsesTLS() {
		access.URL = "https://" + net.JoinHostPort(p.config.PublicHost, strconv.Itoa(int(local.Port())))
		if p.certificates.CA() != nil {
			access.CAFile = filepath.Join(p.dir.Path(), certs.CAFile)
		}
	}
	return access
}
