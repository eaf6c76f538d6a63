package recovery

import (
	"context"
	"errors"
	"fmt"

	"axiomdb/internal/catalog/clusters"
)

// checkUse keeps a rehearsal off the real servers, and a real restore off a rehearsal's. rehearsal is empty for a real one.
func (s *site) checkUse(ctx context.Context, p *place, rehearsal string) error {
	if p.server == nil {
		return nil
	}
	url, err := s.adminURL(ctx, p.url, p.CaCertificate)
	if err != nil {
		return err
	}
	use, err := clusters.ReadUse(ctx, url)
	switch {
	case err != nil || use.RehearsalID == rehearsal:
		return err
	case rehearsal == "":
		return fmt.Errorf("a rehearsal has used it, whose databases would pass for the real ones: give an empty server or, once none of them is left there, run DROP ROLE %s",
			clusters.RehearsalRole)
	case use.HasProjects:
		return errors.New("it holds projects, which a rehearsal would change and delete: give an empty server")
	case p.url != "" && p.url == p.formerURL:
		return errors.New("it is the real one, which a rehearsal must not use: give an empty server")
	}
	return nil
}

func (s *site) markServers(ctx context.Context, places []*place, rehearsal string) error {
	for _, p := range places {
		if p.server == nil {
			continue
		}
		url, err := s.adminURL(ctx, p.url, p.CaCertificate)
		if err == nil {
			err = clusters.MarkRehearsal(ctx, url, rehearsal)
		}
		if err != nil {
			return fmt.Errorf("mark the server of the cluster %s as the rehearsal's: %w", p.Name, err)
		}
	}
	return nil
}
