package platform

import (
	"context"
	"path/filepath"

	"axiomdb/cmd/internal/certs"
	"axiomdb/cmd/internal/datadir"
)

// announceAPI lets axm on this machine find the API. The address is withdrawn before the port closes.
func (p *Platform) announceAPI(context.Context) (err error) {
	access := p.Access()
	address := datadir.Address{URL: access.URL, Dial: access.LocalAddr}
	if access.CAFile != "" {
		address.Trust = certs.CAFile
	} else if p.apiUsesTLS() {
		if address.Trust, err = filepath.Abs(p.config.TLSCert); err != nil {
			return err
		}
	}
	withdraw, err := p.dir.Announce(address)
	if err != nil {
		// A full disk must not keep the server down for the sake of a convenience.
		p.config.Logger.Warn("axm will not find this server without `axm login`", "error", err)
		return nil
	}
	p.life.onStop(func(context.Context) error { return withdraw() })
	return nil
}
