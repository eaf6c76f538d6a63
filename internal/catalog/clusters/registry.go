// Package clusters says where each PostgreSQL cluster of an installation is, and how its admin logs in.
package clusters

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5/pgxpool"

	"axiomdb/internal/catalog/db"
	"axiomdb/internal/secrets"
)

var (
	// ErrUnknown means that no such cluster is registered.
	ErrUnknown = errors.New("no such cluster is registered")

	// ErrNoAddress is the fault of a default cluster that is embedded in another process, or was never named.
	ErrNoAddress = errors.New("this program has no address for the default cluster: give it --cluster-url")
)

// Registration is a registered cluster. A changed URL means that connections must be made anew.
type Registration struct {
	ID, Name string
	Default  bool

	// URL is the admin's, with its password, ready for pgx and for libpq. It is empty if Err is set.
	URL string
	// Err says why this process cannot use the cluster. It spares the others.
	Err error
}

// Registry reads the clusters from the catalog.
type Registry struct {
	Catalog *pgxpool.Pool
	Key     *secrets.MasterKey

	// DefaultURL, if set, is used for the default cluster in place of what the catalog holds.
	DefaultURL string
	// Dir gets the clusters' CA certificates, which libpq reads only from files.
	Dir string
}

// All returns the clusters in the order of their registration.
func (r Registry) All(ctx context.Context) ([]Registration, error) {
	rows, err := db.New(r.Catalog).ListClusters(ctx)
	if err != nil {
		return nil, fmt.Errorf("list clusters: %w", err)
	}
	all := make([]Registration, len(rows))
	for i, row := range rows {
		all[i] = Registration{ID: row.ID, Name: row.Name, Default: row.IsDefault}
		all[i].URL, all[i].Err = r.urlOf(row)
	}
	return all, nil
}

// Get returns one cluster that this process can use.
func (r Registry) Get(ctx context.Context, id string) (Registration, error) {
	all, err := r.All(ctx)
	if err != nil {
		return Registration{}, err
	}
	i := slices.IndexFunc(all, func(c Registration) bool { return c.ID == id })
	if i < 0 {
		return Registration{}, ErrUnknown
	}
	return all[i], all[i].Err
}

// PublishDefault records DefaultURL for the programs that are given none.
func (r Registry) PublishDefault(ctx context.Context) error {
	queries := db.New(r.Catalog)
	rows, err := queries.ListClusters(ctx)
	if err != nil {
		return fmt.Errorf("list clusters: %w", err)
	}
	for _, row := range rows {
		if stored, _ := r.Key.Open(row.SealedURL, placeOf(row.ID)); row.IsDefault && string(stored) != r.DefaultURL {
			if err := queries.SetClusterURL(ctx, SealURL(r.Key, row.ID, r.DefaultURL), row.ID); err != nil {
				return fmt.Errorf("record the default cluster's URL: %w", err)
			}
		}
	}
	return nil
}

// SealURL returns a cluster's URL as the catalog stores it.
func SealURL(key *secrets.MasterKey, id, url string) []byte {
	return key.Seal([]byte(url), placeOf(id))
}

func placeOf(id string) string { return "cluster/" + id }

// Stored returns a cluster's URL without the files that this machine adds to it.
func (r Registry) Stored(row db.Cluster) (string, error) {
	if row.IsDefault && r.DefaultURL != "" {
		return r.DefaultURL, nil
	}
	if row.SealedURL == nil {
		return "", ErrNoAddress
	}
	url, err := r.Key.Open(row.SealedURL, placeOf(row.ID))
	return string(url), err
}

func (r Registry) urlOf(row db.Cluster) (string, error) {
	url, err := r.Stored(row)
	if err != nil {
		return "", err
	}
	if row.IsDefault && row.CaCertificate == "" { // Another program has recorded it, perhaps one of an earlier version.
		if url, err = Verified(url); err != nil {
			return "", fmt.Errorf("start a program with another --cluster-url than the recorded one: %w", err)
		}
	}
	return WithAuthority(url, row.CaCertificate, r.Dir)
}
