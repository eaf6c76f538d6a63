package catalog

import (
	"context"
	"time"

	"axiomdb/internal/catalog/db"
)

// CredentialSet is all passwords of a branch, oldest first.
type CredentialSet struct {
	Version string // changes whenever they do; empty for none
	List    []CredentialRoute
}

// CredentialRoute is one password, as secrets.MasterKey.SealCredential sealed it.
type CredentialRoute struct {
	Seq       int64
	Role      string // a names.Role, or the name of an added role
	HolderID  string // empty for a shared one
	Sealed    []byte
	ExpiresAt time.Time // zero for never; it may have passed
}

// KnownCredentials returns what an earlier load gave for a branch, or the zero CredentialSet.
type KnownCredentials func(branchID string) CredentialSet

// loadCredentials reads only the sets that have changed, since a project can have tens of thousands of passwords.
func loadCredentials(ctx context.Context, queries *db.Queries, projectIDs []string, known KnownCredentials) (map[string]CredentialSet, error) {
	versions, err := queries.ListCredentialVersions(ctx, projectIDs)
	if err != nil {
		return nil, err
	}
	byBranch := make(map[string]CredentialSet, len(versions))
	var changed []string
	for _, v := range versions {
		if known != nil && known(v.BranchID).Version == v.Version {
			byBranch[v.BranchID] = known(v.BranchID)
		} else {
			byBranch[v.BranchID], changed = CredentialSet{Version: v.Version}, append(changed, v.BranchID)
		}
	}
	if len(changed) == 0 {
		return byBranch, nil
	}
	rows, err := queries.ListRoutedCredentials(ctx, changed)
	for _, c := range rows {
		set := byBranch[c.BranchID]
		set.List = append(set.List, CredentialRoute{Seq: c.Seq, Role: c.Role, HolderID: orZero(c.HolderID), Sealed: c.Sealed, ExpiresAt: orZero(c.ExpiresAt)})
		byBranch[c.BranchID] = set
	}
	return byBranch, err
}
