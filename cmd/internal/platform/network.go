package platform

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/netip"
	"path/filepath"
	"strconv"

	"axiomdb/cmd/internal/certs"
	"axiomdb/cmd/internal/listeners"
	"axiomdb/control"
	"axiomdb/internal/catalog"
)

const (
	apiListener     = "api"
	directListener  = "direct"
	pooledListener  = "pooled"
	metricsListener = "metrics"
	hostListener    = "host"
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
	if address := p.config.hostAddress(); address != nil {
		addresses[hostListener] = *address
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

const authorityPlace = "authority"

func (p *Platform) loadCertificate(context.Context) error {
	return p.watchCertificate(certs.FromFiles(p.config.TLSCert, p.config.TLSKey, p.config.PublicHost, p.config.Logger))
}

func (p *Platform) generateCertificate(ctx context.Context) error {
	if err := catalog.InTx(ctx, p.databases.catalog, func(tx catalog.Tx) error { return p.shareAuthority(ctx, tx) }); err != nil {
		return err
	}
	return p.watchCertificate(certs.Generate(p.dir.Path(), p.config.PublicHost, p.config.Logger))
}

func (p *Platform) watchCertificate(store *certs.Store, err error) error {
	if err == nil {
		p.certificates = store
		p.life.run("certificate watcher", store.Run)
	}
	return err
}

// shareAuthority gives a new data folder the catalog's authority, and a new catalog the folder's.
// It never replaces a folder's, which clients may trust.
func (p *Platform) shareAuthority(ctx context.Context, tx catalog.Tx) error {
	shared, err := p.lockAuthority(ctx, tx)
	if err != nil {
		return fmt.Errorf("read the catalog's certificate authority: %w", err)
	}
	// No other program reaches an embedded catalog, so there the folder decides, and deleting the files makes a new authority.
	dir, alone := p.dir.Path(), p.config.CatalogURL == ""
	if deleted := alone && certs.HasIssued(dir); shared != nil && !certs.HasAuthority(dir) && !deleted {
		p.config.Logger.Info("taking the certificate authority from the catalog")
		return shared.Install(dir)
	}
	own, err := certs.AuthorityIn(dir)
	switch {
	case err != nil || own.Same(shared):
		return err
	case shared != nil && !alone:
		p.config.Logger.Warn("this data folder's certificate authority is not the one that the other programs share; to take theirs, delete ca.crt and ca.key and restart", "data_dir", dir)
		return nil
	}
	if err := tx.SetAuthority(ctx, p.key.Seal(own, authorityPlace)); err != nil {
		return fmt.Errorf("record the certificate authority: %w", err)
	}
	return nil
}

// lockAuthority returns nil if the catalog has none yet.
func (p *Platform) lockAuthority(ctx context.Context, tx catalog.Tx) (certs.Authority, error) {
	if err := tx.LockUntilCommit(ctx, authorityPlace); err != nil {
		return nil, err
	}
	sealed, err := tx.GetAuthority(ctx)
	if catalog.IsNotFound(err) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	return p.key.Open(sealed, authorityPlace)
}
