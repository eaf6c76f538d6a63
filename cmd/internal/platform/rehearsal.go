package platform

import (
	"context"
	"errors"
	"fmt"

	"axiomdb/internal/catalog/clusters"
	"axiomdb/internal/catalog/db"
)

// keepRehearsalApart matters because a rehearsal is often started with the real installation's settings.
func (p *Platform) keepRehearsalApart(ctx context.Context) error {
	id, err := db.New(p.databases.catalog).GetRehearsalID(ctx)
	if err != nil || id == "" {
		return err
	}
	p.config.Logger.Warn("this is a rehearsal of a restore: the stores of backups are only read, and no alert is posted to a webhook")
	p.config.AlertWebhookURL, p.config.AlertWebhookSecret = "", ""
	if p.databases.clusterURL == "" {
		return nil
	}
	use, err := clusters.ReadUse(ctx, p.databases.clusterURL)
	if err != nil {
		return fmt.Errorf("check that the default cluster is this rehearsal's: %w", err)
	}
	if use.RehearsalID != id {
		return errors.New("this catalog is a rehearsal's, and the default cluster is not: give the --cluster-url that `axiomd restore --rehearse` had, or none if it had none")
	}
	return nil
}
