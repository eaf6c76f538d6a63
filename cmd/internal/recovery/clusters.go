package recovery

import (
	"context"
	"errors"
	"fmt"
	"os"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/clusters"
	"axiomdb/internal/catalog/db"
)

// place is where a cluster is to be.
type place struct {
	db.Cluster
	url   string // as the catalog stores it
	moved bool

	formerURL, formerAuthority string

	server *clusters.Inspection // nil unless it has answered
}

// placeClusters records the clusters' new URLs, once all have been checked: running programs follow at once.
func (s *site) placeClusters(ctx context.Context, options Options) error {
	places, err := s.readPlaces(ctx, options.Clusters)
	if err != nil {
		return err
	}
	rehearsal, err := s.queries.GetRehearsalID(ctx)
	if err != nil {
		return err
	}
	for i, p := range places {
		if options.Clusters[p.Name] == Skip {
			if rehearsal != "" { // Or its server would use the real one.
				p.url, p.moved = "", true
			}
			continue
		}
		// One that stays where it was and does not answer is reported with its branches.
		if err := s.inspect(ctx, p); err != nil && (p.moved || rehearsal != "") {
			return fmt.Errorf("the new server of the cluster %s: %w", p.Name, err)
		}
		if err := s.checkUse(ctx, p, rehearsal); err != nil {
			return fmt.Errorf("the server of the cluster %s: %w", p.Name, err)
		}
		for _, other := range places[:i] {
			if p.server != nil && other.server != nil && p.server.StartedAt.Equal(other.server.StartedAt) {
				return fmt.Errorf("the server for %s is the cluster %s too: each needs one of its own", p.Name, other.Name)
			}
		}
	}
	for _, p := range places {
		if p.moved && p.server != nil && options.KeepCatalog {
			if err := s.checkLost(ctx, p); err != nil {
				return err
			}
		}
	}
	if rehearsal != "" {
		if err := s.markServers(ctx, places, rehearsal); err != nil {
			return err
		}
	}
	return catalog.InTx(ctx, s.catalog, func(tx catalog.Tx) error {
		for _, p := range places {
			if err := s.record(ctx, tx, p); err != nil {
				return fmt.Errorf("move the cluster %s: %w", p.Name, err)
			}
		}
		return nil
	})
}

func (s *site) readPlaces(ctx context.Context, choices Choices) (places []*place, err error) {
	all, err := s.queries.ListClusters(ctx)
	if err != nil {
		return nil, err
	}
	var names []string
	for _, c := range all {
		p := &place{Cluster: c}
		if c.SealedURL != nil {
			if p.url, err = (clusters.Registry{Key: s.key}).Stored(c); err != nil {
				return nil, err
			}
		}
		p.formerURL, p.formerAuthority = p.url, c.CaCertificate
		switch choice := choices[c.Name]; {
		case c.IsDefault && (s.ClusterURL != "" || choices[DefaultCluster] == Embedded):
			p.url, p.moved = s.ClusterURL, p.url != s.ClusterURL
		case !c.IsDefault && choice != "" && choice != Same && choice != Skip:
			if err := p.moveTo(choice); err != nil {
				return nil, fmt.Errorf("--cluster %s: %w", c.Name, err)
			}
		}
		if places = append(places, p); !c.IsDefault {
			names = append(names, c.Name)
		}
	}
	return places, choices.within(names)
}

// moveTo holds a URL to the rules of a registration. A CA's file goes into the catalog, which all machines can read.
func (p *place) moveTo(url string) error {
	address, err := clusters.ParseAddress(url)
	if err != nil {
		return err
	}
	switch file := address["sslrootcert"]; file {
	case "":
	case "system":
		p.CaCertificate = ""
	default:
		text, err := os.ReadFile(file)
		if err != nil {
			return err
		}
		if p.CaCertificate, err = clusters.ReadAuthority(string(text)); err != nil {
			return fmt.Errorf("read %s: %w", file, err)
		}
		delete(address, "sslrootcert")
	}
	p.moved = true
	p.url, err = clusters.Admit(address.URL(), p.CaCertificate != "")
	return err
}

func (s *site) inspect(ctx context.Context, p *place) error {
	if p.url == "" && !p.IsDefault {
		return errors.New("this rehearsal has skipped it: give the URL of an empty server, or skip it again")
	}
	server, err := s.ask(ctx, p.url, p.CaCertificate)
	if err != nil {
		return err
	}
	p.server = &server
	return server.CheckRights()
}

// checkLost keeps a wrong name from taking clients off a working cluster and onto its backups.
func (s *site) checkLost(ctx context.Context, p *place) error {
	mains, err := s.queries.ListMainDatabasesOfCluster(ctx, p.ID)
	if err != nil || p.formerURL == "" && (!p.IsDefault || !s.hasEmbedded()) {
		return err
	}
	if former, err := s.ask(ctx, p.formerURL, p.formerAuthority, mains...); err == nil && former.Holds && !former.StartedAt.Equal(p.server.StartedAt) {
		return fmt.Errorf("the cluster %s is not lost: its server answers and has its databases, which may be newer than their backups. Check the name, or stop that server first", p.Name)
	}
	return ctx.Err()
}

// adminURL takes an empty URL for the embedded cluster's.
func (s *site) adminURL(ctx context.Context, url, authority string) (string, error) {
	if url == "" {
		return s.embeddedURL(ctx, "postgres")
	}
	dir, err := s.tempDir()
	if err != nil {
		return "", err
	}
	return clusters.WithAuthority(url, authority, dir)
}

func (s *site) ask(ctx context.Context, url, authority string, databases ...string) (clusters.Inspection, error) {
	url, err := s.adminURL(ctx, url, authority)
	if err != nil {
		return clusters.Inspection{}, err
	}
	return clusters.Inspect(ctx, url, databases...)
}

func (s *site) record(ctx context.Context, tx catalog.Tx, p *place) error {
	if !p.moved {
		return nil
	}
	var sealed []byte
	if p.url != "" {
		sealed = clusters.SealURL(s.key, p.ID, p.url)
	}
	if err := tx.SetClusterAddress(ctx, sealed, p.CaCertificate, p.ID); err != nil {
		return err
	}
	var systemID string
	if p.server != nil {
		systemID = p.server.SystemID
	}
	return tx.SetClusterSystemID(ctx, systemID, p.ID)
}
