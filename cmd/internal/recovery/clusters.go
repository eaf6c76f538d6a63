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

// destination is where a cluster is to be.
type destination struct {
	db.Cluster
	url   string // as the catalog stores it
	moved bool

	formerURL, formerAuthority string

	server *clusters.Inspection // nil unless it has answered
}

// moveClusters records the clusters' new URLs, once all have been checked: running programs follow at once.
func (s *installation) moveClusters(ctx context.Context, options Options) error {
	destinations, err := s.readDestinations(ctx, options.Clusters)
	if err != nil {
		return err
	}
	rehearsal, err := s.queries.GetRehearsalID(ctx)
	if err != nil {
		return err
	}
	for i, d := range destinations {
		if options.Clusters[d.Name] == Skip {
			if rehearsal != "" { // Or its server would use the real one.
				d.url, d.moved = "", true
			}
			continue
		}
		// One that stays where it was and does not answer is reported with its branches.
		if err := s.inspect(ctx, d); err != nil && (d.moved || rehearsal != "") {
			return fmt.Errorf("the new server of the cluster %s: %w", d.Name, err)
		}
		if err := s.checkUse(ctx, d, rehearsal); err != nil {
			return fmt.Errorf("the server of the cluster %s: %w", d.Name, err)
		}
		for _, other := range destinations[:i] {
			if d.server != nil && other.server != nil && d.server.StartedAt.Equal(other.server.StartedAt) {
				return fmt.Errorf("the server for %s is the cluster %s too: each needs one of its own", d.Name, other.Name)
			}
		}
	}
	for _, d := range destinations {
		if d.moved && d.server != nil && options.KeepCatalog {
			if err := s.checkLost(ctx, d); err != nil {
				return err
			}
		}
	}
	if rehearsal != "" {
		if err := s.markServers(ctx, destinations, rehearsal); err != nil {
			return err
		}
	}
	return catalog.InTx(ctx, s.catalog, func(tx catalog.Tx) error {
		for _, d := range destinations {
			if err := s.record(ctx, tx, d); err != nil {
				return fmt.Errorf("move the cluster %s: %w", d.Name, err)
			}
		}
		return nil
	})
}

func (s *installation) readDestinations(ctx context.Context, choices Choices) (destinations []*destination, err error) {
	all, err := s.queries.ListClusters(ctx)
	if err != nil {
		return nil, err
	}
	var names []string
	for _, c := range all {
		d := &destination{Cluster: c}
		if c.SealedURL != nil {
			if d.url, err = (clusters.Registry{Key: s.key}).Stored(c); err != nil {
				return nil, err
			}
		}
		d.formerURL, d.formerAuthority = d.url, c.CaCertificate
		switch choice := choices[c.Name]; {
		case c.IsDefault && (s.ClusterURL != "" || choices[DefaultCluster] == Embedded):
			d.url, d.moved = s.ClusterURL, d.url != s.ClusterURL
		case !c.IsDefault && choice != "" && choice != Same && choice != Skip:
			if err := d.moveTo(choice); err != nil {
				return nil, fmt.Errorf("--cluster %s: %w", c.Name, err)
			}
		}
		if destinations = append(destinations, d); !c.IsDefault {
			names = append(names, c.Name)
		}
	}
	return destinations, choices.within(names)
}

// moveTo holds a URL to the rules of a registration. A CA's file goes into the catalog, which all machines can read.
func (d *destination) moveTo(url string) error {
	address, err := clusters.ParseAddress(url)
	if err != nil {
		return err
	}
	switch file := address["sslrootcert"]; file {
	case "":
	case "system":
		d.CaCertificate = ""
	default:
		text, err := os.ReadFile(file)
		if err != nil {
			return err
		}
		if d.CaCertificate, err = clusters.ReadAuthority(string(text)); err != nil {
			return fmt.Errorf("read %s: %w", file, err)
		}
		delete(address, "sslrootcert")
	}
	d.moved = true
	d.url, err = clusters.Admit(address.URL(), d.CaCertificate != "")
	return err
}

func (s *installation) inspect(ctx context.Context, d *destination) error {
	if d.url == "" && !d.IsDefault {
		return errors.New("this rehearsal has skipped it: give the URL of an empty server, or skip it again")
	}
	server, err := s.ask(ctx, d.url, d.CaCertificate)
	if err != nil {
		return err
	}
	d.server = &server
	return server.CheckRights()
}

// checkLost keeps a wrong name from taking clients off a working cluster and onto its backups.
func (s *installation) checkLost(ctx context.Context, d *destination) error {
	mains, err := s.queries.ListMainDatabasesOfCluster(ctx, d.ID)
	if err != nil || d.formerURL == "" && (!d.IsDefault || !s.hasEmbedded()) {
		return err
	}
	if former, err := s.ask(ctx, d.formerURL, d.formerAuthority, mains...); err == nil && former.Holds && !former.StartedAt.Equal(d.server.StartedAt) {
		return fmt.Errorf("the cluster %s is not lost: its server answers and has its databases, which may be newer than their backups. Check the name, or stop that server first", d.Name)
	}
	return ctx.Err()
}

// adminURL takes an empty URL for the embedded cluster's.
func (s *installation) adminURL(ctx context.Context, url, authority string) (string, error) {
	if url == "" {
		return s.embeddedURL(ctx, "postgres")
	}
	dir, err := s.tempDir()
	if err != nil {
		return "", err
	}
	return clusters.WithAuthority(url, authority, dir)
}

func (s *installation) ask(ctx context.Context, url, authority string, databases ...string) (clusters.Inspection, error) {
	url, err := s.adminURL(ctx, url, authority)
	if err != nil {
		return clusters.Inspection{}, err
	}
	return clusters.Inspect(ctx, url, databases...)
}

func (s *installation) record(ctx context.Context, tx catalog.Tx, d *destination) error {
	if !d.moved {
		return nil
	}
	var sealed []byte
	if d.url != "" {
		sealed = clusters.SealURL(s.key, d.ID, d.url)
	}
	if err := tx.SetClusterAddress(ctx, sealed, d.CaCertificate, d.ID); err != nil {
		return err
	}
	var systemID string
	if d.server != nil {
		systemID = d.server.SystemID
	}
	return tx.SetClusterSystemID(ctx, systemID, d.ID)
}

// checkUse keeps a rehearsal off the real servers, and a real restore off a rehearsal's. rehearsal is empty for a real one.
func (s *installation) checkUse(ctx context.Context, d *destination, rehearsal string) error {
	if d.server == nil {
		return nil
	}
	url, err := s.adminURL(ctx, d.url, d.CaCertificate)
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
	case d.url != "" && d.url == d.formerURL:
		return errors.New("it is the real one, which a rehearsal must not use: give an empty server")
	}
	return nil
}

func (s *installation) markServers(ctx context.Context, destinations []*destination, rehearsal string) error {
	for _, d := range destinations {
		if d.server == nil {
			continue
		}
		url, err := s.adminURL(ctx, d.url, d.CaCertificate)
		if err == nil {
			err = clusters.MarkRehearsal(ctx, url, rehearsal)
		}
		if err != nil {
			return fmt.Errorf("mark the server of the cluster %s as the rehearsal's: %w", d.Name, err)
		}
	}
	return nil
}
