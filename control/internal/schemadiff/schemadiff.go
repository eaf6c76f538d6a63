// Package schemadiff tells how the schemas of two branches differ.
//
//	diff, err := schemadiff.Compare(ctx,
//		schemadiff.Branch{Label: "main", Login: sourceOwner},
//		schemadiff.Branch{Label: "add-coupons", Login: branchOwner})
//
// The Diff is the route's answer. Both logins are of the project's owner role. The
// errors are those of package tenant, and the context's.
//
// It reads the catalogs, not a dump: pg_dump locks every table until it is done, has
// no entry for a column, and prints users' text where it can pass for structure.
package schemadiff

import (
	"context"
	"fmt"

	"axiomdb/control/internal/tenant"
)

// The limits of a schema that can be compared, and of the answer.
const (
	MaxObjects     = 500_000
	MaxSchemaBytes = 64 << 20
	MaxChanges     = 5000
	MaxTextBytes   = 2 << 20
)

// The values of Change.Change.
const (
	Added   = "added"
	Removed = "removed"
	Changed = "changed"
)

// Branch is one side of a comparison.
type Branch struct {
	Label string // names it in the text
	Login tenant.Login
}

// Diff leads from one schema to another.
type Diff struct {
	Identical bool     `json:"identical"`
	Changes   []Change `json:"changes"`
	// Text is a unified diff with one file for each object that differs.
	Text string `json:"diff"`
	// Truncated means that Changes or Text leaves something out.
	Truncated bool `json:"truncated"`
}

// Change is one object that differs. The parts of an added or removed object are not listed.
type Change struct {
	Kind   string `json:"kind"`
	Name   string `json:"name"`
	Change string `json:"change"`
}

// Compare reports what only to has as added, and what only from has as removed.
func Compare(ctx context.Context, from, to Branch) (*Diff, error) {
	var schemas [2]schema
	branches := [2]Branch{from, to}
	for i, branch := range branches {
		var err error
		if schemas[i], err = read(ctx, branch.Login); err != nil {
			return nil, fmt.Errorf("read schema of %s: %w", branch.Label, err)
		}
	}
	return between(ctx, branches, schemas)
}

func between(ctx context.Context, branches [2]Branch, schemas [2]schema) (*Diff, error) {
	differences := compare(schemas[0], schemas[1])
	for i, branch := range branches {
		if err := settle(ctx, branch.Login, replayable(differences, schemas[i])); err != nil {
			return nil, fmt.Errorf("read schema of %s: %w", branch.Label, err)
		}
	}
	return render(differences, branches[0].Label, branches[1].Label), nil
}
