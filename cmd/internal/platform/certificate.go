package platform

import (
	"context"
	"fmt"

	"axiomdb/cmd/internal/certs"
	"axiomdb/internal/catalog"
)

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
