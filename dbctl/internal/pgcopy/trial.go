package pgcopy

import (
	"context"
	"os"
	"slices"

	"axiomdb/dbctl/internal/cluster"
)

// TrialRequest describes a restore that is made only to see whether it works.
type TrialRequest struct {
	Project  cluster.Project
	Settings map[string]string // as in Request
	Archive  *os.File
	Manifest []byte
	WithRows bool
	InPlace  bool // it fails where a restore in place would
}

// Try is Restore into a build that the caller drops. It returns the warnings that a new branch would get.
func Try(ctx context.Context, c *cluster.Cluster, build *cluster.Build, req TrialRequest) ([]string, error) {
	img, err := readManifest(req.Manifest, req.Archive)
	if err != nil {
		return nil, err
	}
	img.exact, img.withoutRows = req.InPlace, !req.WithRows
	if err := build.Recreate(ctx, img.locale); err != nil {
		return nil, err
	}
	restoreNotes, err := restore(ctx, c, req.Project, img, build, nil)
	if err != nil || !req.WithRows {
		return nil, err
	}
	lastNotes, err := newCopier(c, c, Request{Project: req.Project, Settings: req.Settings}, archivedRows).finish(ctx, build, img.inventory)
	notes := slices.Concat(withoutPublications(img.warnings), restoreNotes, lastNotes)
	return notes.list(), err
}
