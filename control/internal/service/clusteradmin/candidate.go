package clusteradmin

import (
	"context"
	"fmt"
	"os"
	"strconv"
	"sync"

	"axiomdb/control/internal/fault"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/clusters"
	"axiomdb/internal/catalog/db"
)

// candidate is a server that has been found fit to be the cluster id.
type candidate struct {
	clusters.Inspection
	id, url, authority string

	others map[string]clusters.Inspection // those registered clusters that answered, by id
}

// inspectCandidate runs outside any transaction, since servers may take seconds to answer.
func (s *Service) inspectCandidate(ctx context.Context, id, url, authority string) (_ *candidate, err error) {
	if rehearsal, err := s.Queries.GetRehearsalID(ctx); err != nil {
		return nil, fmt.Errorf("ask whether this is a rehearsal: %w", err)
	} else if rehearsal != "" { // The only server that holds a skipped cluster's databases is the real one.
		return nil, fault.New(fault.InvalidState, "this is a rehearsal, whose clusters get their servers only from `axiomd restore --keep-catalog --cluster NAME=URL`")
	}
	c := &candidate{id: id}
	if c.authority, err = clusters.ReadAuthority(authority); err != nil {
		return nil, fault.Invalid("ca_certificate", "ca_certificate cannot be used: %v", err)
	}
	if c.url, err = clusters.Admit(url, c.authority != ""); err != nil {
		return nil, fault.Invalid("url", "%v", err)
	}
	mains, err := s.Queries.ListMainDatabasesOfCluster(ctx, id)
	if err != nil {
		return nil, fmt.Errorf("list databases of %s: %w", id, err)
	}
	if c.authority != "" { // A certificate that is refused leaves no file.
		dir, err := os.MkdirTemp(s.Registry.Dir, "cluster-check-")
		if err != nil {
			return nil, err
		}
		defer os.RemoveAll(dir)
		url, err = clusters.WithAuthority(c.url, c.authority, dir)
		if err != nil {
			return nil, err
		}
	} else {
		url = clusters.WithSystemAuthorities(c.url)
	}
	if c.Inspection, err = clusters.Inspect(ctx, url, mains...); err == nil {
		err = c.CheckRights()
	}
	if err != nil {
		return nil, fault.Invalid("url", "%v", err)
	}
	if len(mains) > 0 && !c.Holds {
		return nil, fault.Invalid("url", "that server lacks this cluster's databases, such as %s, and a new URL moves no data: register it as another cluster", strconv.Quote(mains[0]))
	}
	c.others, err = s.inspectOthers(ctx, id)
	return c, err
}

func (s *Service) inspectOthers(ctx context.Context, id string) (map[string]clusters.Inspection, error) {
	all, err := s.Registry.All(ctx)
	answers := map[string]clusters.Inspection{}
	var mu sync.Mutex
	var asking sync.WaitGroup
	for _, other := range all {
		if other.ID == id || other.Err != nil {
			continue
		}
		asking.Go(func() {
			if found, err := clusters.Inspect(ctx, other.URL); err == nil {
				mu.Lock()
				defer mu.Unlock()
				answers[other.ID] = found
			}
		})
	}
	asking.Wait()
	return answers, err
}

// claim refuses a server that is another cluster already, whose connection budget would then be given out
// twice. A cluster that has not answered, perhaps because it is newer than the inspection, is known by its record.
func (c *candidate) claim(ctx context.Context, tx catalog.Tx, all []db.Cluster) error {
	identities := map[string]string{c.id: c.SystemID}
	for _, row := range all {
		other, answered := c.others[row.ID]
		if answered && other.StartedAt.Equal(c.StartedAt) || !answered && row.ID != c.id && row.SystemID != "" && row.SystemID == c.SystemID {
			return fault.New(fault.NameTaken, "that server is registered already, as the cluster %s", row.Name).At("url")
		}
		if answered {
			identities[row.ID] = other.SystemID
		}
	}
	for id, systemID := range identities {
		if err := tx.SetClusterSystemID(ctx, systemID, id); err != nil {
			return fmt.Errorf("record the identity of %s: %w", id, err)
		}
	}
	return nil
}
